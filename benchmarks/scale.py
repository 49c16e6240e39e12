"""Measuring and counting from zarr, on the benchmark's volume and on one ten times as large."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from _timing import Row, Run, best_time, memory_bytes
from _volume import OBJECTS, SHAPE, SPACING, synapses

from napari_stereology import counting, io, objects
from napari_stereology.objects._drawing import lazy_labels

MOST_TIMES, MOST_BYTES = 12, 2 * 2**30


def _answers(labels: object) -> list[float]:
    runs = objects.scan(labels)
    table = objects.measure(runs, spacing=SPACING)
    brick = counting.default_brick(runs.shape, spacing=SPACING)
    counted = counting.count(runs, brick, spacing=SPACING).count
    return [len(table), counted, float(table["voxels"].sum()), table["feret_um"].sum()]


def _from_disk(times: int) -> tuple[Run, bool]:
    """In a process of its own, so that the peak is all that it needs."""
    runs = synapses(times * SHAPE[0], times * OBJECTS)
    with tempfile.TemporaryDirectory() as folder:
        io.write_stack(path := Path(folder) / "labels.zarr", lazy_labels(runs), spacing=SPACING)
        command = [sys.executable, __file__, str(path)]
        run = Run(*json.loads(subprocess.check_output(command)))
    return run, run.result == _answers(runs)


def tenfold() -> Iterator[Row]:
    (small, small_agrees), (large, large_agrees) = _from_disk(1), _from_disk(10)
    times = large.seconds / small.seconds
    is_met = times <= MOST_TIMES and not large.peak_bytes >= MOST_BYTES
    answers = f"{times:.1f} times as long{'' if is_met else ' (MISSED)'}; both as in memory"
    job = "Measure and count 2500×1536×2048 from zarr, with 5,000 objects (whole process)"
    yield Row(
        job, large, "Our own, on a tenth", small, None, small_agrees and large_agrees, answers
    )


if __name__ == "__main__":
    objects.measure(np.ones((2, 2, 2), np.uint32), spacing=SPACING)
    seconds, found = best_time(lambda: _answers(io.read_stack(sys.argv[1]).data), 3)
    print(json.dumps([seconds, memory_bytes("VmHWM"), found]))
