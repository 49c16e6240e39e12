"""Running a study of few samples, of ten times as many, and once more unchanged."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from _timing import Row, Run, memory_bytes

from napari_stereology import io, samples, study

FEW, MOST_TIMES = 4, 12


def _write(folder: Path) -> None:
    tissue = samples.neuropil(shape=(40, 512, 512))
    rows = []
    for n in range(10 * FEW):
        names = {"stack": f"{n}.tif", "labels": f"{n} labels.tif"}
        io.write_stack(folder / names["stack"], tissue.image, spacing=tissue.spacing)
        io.write_stack(folder / names["labels"], tissue.labels, spacing=tissue.spacing)
        rows.append(names | {"animal": n // 2, "group": n // 2 % 2})
    for count in (1, FEW, 10 * FEW):
        pd.DataFrame(rows[:count]).to_csv(folder / f"{count}.csv", index=False)


def _in_own_process(table: Path) -> Run:
    return Run(*json.loads(subprocess.check_output([sys.executable, __file__, str(table)])))


def many_samples() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        _write(Path(folder))
        few, many = (_in_own_process(Path(folder) / f"{n}.csv") for n in (FEW, 10 * FEW))
    times, (densities, again_s) = many.seconds / few.seconds, many.result
    answers = (
        f"{times:.1f} times as long{' (MISSED)' * (times > MOST_TIMES)}; the same densities. "
        f"Unchanged, it runs again in {again_s * 1000:.0f} ms"
    )
    job = f"Run and pool {10 * FEW} labelled stacks of 40×512×512, with shapes (whole process)"
    yield Row(job, many, "Our own, on a tenth", few, None, densities == few.result[0], answers)


if __name__ == "__main__":
    study.run(
        study.from_table((table := Path(sys.argv[1])).with_name("1.csv"))
    )  # Loads the kernels.
    began_s = time.perf_counter()
    pooled = study.pool(whole := study.run(study.from_table(table)))
    ended_s = time.perf_counter()
    study.run(whole)
    found = sorted(set(pooled.only("Density").samples["value"])), time.perf_counter() - ended_s
    print(json.dumps([ended_s - began_s, memory_bytes("VmHWM"), found]))
