"""A usual stack in a real window: start-up, opening, memory, and the delay after a click.

Each measurement is a fresh process, which this file is the script of.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

DEPTH, OBJECTS, CLICKS = 750, 500, 10
PLUGIN, _STEP = "napari-stereology", "napari's own step"
CORTEX = Path(__file__).resolve().parents[2] / "shared/data/em/cortex"


def _in_window(*words: object, **environment: str) -> Any:
    command = [sys.executable, __file__, *map(str, words)]
    if sys.platform == "linux" and "DISPLAY" not in os.environ and shutil.which("xvfb-run"):
        command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", *command]
    printed = subprocess.check_output(command, env=os.environ | environment, text=True)
    return json.loads(printed.splitlines()[-1])


def _write_files(folder: Path) -> None:
    import pandas as pd
    from _volume import SPACING, lazy_image, middle, synapses

    from napari_stereology import io
    from napari_stereology.objects._drawing import lazy_labels

    runs = synapses(DEPTH, OBJECTS + CLICKS)
    io.write_stack(folder / "stack.tif", lazy_image(runs, noise=70), spacing=SPACING)
    known = lazy_labels(runs.only(range(1, OBJECTS + 1)))
    io.write_stack(folder / "objects.zarr", known, spacing=SPACING, objects=pd.DataFrame())
    seeds = [middle(runs, OBJECTS + 1 + n) for n in range(CLICKS)]
    (folder / "seeds.json").write_text(json.dumps(seeds))


def _write_cortex(folder: Path) -> None:
    """A real stack, mirrored to the usual size, and a click in each of its larger cells."""
    import numpy as np
    from _volume import SHAPE
    from scipy import ndimage

    from napari_stereology import io

    raw, cells = (
        np.asarray(io.read_stack(CORTEX / f"cortex_{n}.tif").data) for n in ("raw", "neurites")
    )
    large = np.pad(
        raw, [(0, n - own) for n, own in zip(SHAPE, raw.shape, strict=True)], "symmetric"
    )
    io.write_stack(folder / "cortex.tif", large, spacing=(0.03, 0.006, 0.006))
    seeds = []
    for n in range(CLICKS + 1):
        section = cells[z := 2 * n]
        label = np.argsort(-np.bincount(section.ravel())[1:])[n] + 1
        depth = ndimage.distance_transform_edt(np.pad(section == label, 1))[1:-1, 1:-1]
        seeds.append([z, *map(int, np.unravel_index(depth.argmax(), depth.shape))])
    (folder / "cells.json").write_text(json.dumps(seeds))


def cell_figures() -> Iterator[tuple[str, str]]:
    if not CORTEX.is_dir():
        return print("Skipped cells: it needs ../shared/data.", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        _write_cortex(Path(folder))
        step_s, shown_s = _in_window("cells", folder)
    yield "From a click in a cell to its profile on screen", _against(shown_s, step_s, 3, _STEP)


def _against(ours_s: float, theirs_s: float, most: int, peer: str) -> str:
    missed = " MISSED" if ours_s > most * theirs_s else ""
    return f"{ours_s:.2f} s, {ours_s / theirs_s:.1f} times {peer} (target {most}){missed}"


def _read_by_zarr(path: Path) -> float:
    import zarr

    began_s, array = time.perf_counter(), zarr.open_group(path, mode="r")["0"]
    for z in range(0, array.shape[0], array.chunks[0]):
        array[z : z + array.chunks[0]]
    return time.perf_counter() - began_s


def figures() -> Iterator[tuple[str, str]]:
    starts = [[_in_window("start", state) for state in ("with", "without")] for _ in range(3)]
    with_s, without_s = (min(times) for times in zip(*starts, strict=True))
    yield "napari's start-up", f"{with_s:.2f} s with the plugin, {without_s:.2f} s without"
    with tempfile.TemporaryDirectory() as folder:
        _write_files(Path(folder))
        cache = {"NUMBA_CACHE_DIR": str(Path(folder) / "kernels")}
        cold, found = _in_window("brief", folder, **cache), _in_window("work", folder)
        read_s = _read_by_zarr(Path(folder) / "objects.zarr")
    opening = f"{found['open_s']:.2f} s and {found['open_bytes'] / 2**20:.0f} MiB"
    yield f"Open a TIFF of {DEPTH}×1536×2048 (2,250 MiB)", opening
    opened = _against(found["objects_s"], read_s, 2, "zarr's time to read their file")
    yield f"Open and measure {OBJECTS} saved objects", opened
    added = f"{found['peak_bytes'] / 2**20:,.0f} MiB" + " MISSED" * (found["peak_bytes"] > 2**30)
    yield "Peak memory above an empty napari, with the stack, the objects and two docks", added
    yield "From the first click to the object on screen", f"{found['first_s']:.2f} s"
    yield "The same with the objects and both docks (median of ten)", f"{found['shown_s']:.2f} s"
    yield "From such a click to the new table, count and colours", f"{found['settled_s']:.2f} s"
    yield "The window's longest pause during the clicks", f"{found['pause_s']:.2f} s"
    reviewed = _against(found["review_s"], found["review_step_s"], 2, _STEP)
    yield "From a review key to the next proposal on screen", reviewed
    yield "For comparison, napari's own step to another section", f"{found['step_s']:.2f} s"
    first = f"{cold['first_s']:.2f} s" + " MISSED" * (cold["first_s"] > without_s)
    yield "From the first click after installing to the object on screen", first
    yield "From that click to its row in the table", f"{cold['first_table_s']:.2f} s"


def _start(state: str) -> float:
    from importlib import metadata

    everything = metadata.distributions
    if state == "without":
        metadata.distributions = lambda **k: (d for d in everything(**k) if d.name != PLUGIN)
    else:  # The same filtering, so that its cost is on both sides.
        metadata.distributions = lambda **k: (d for d in everything(**k) if d.name != "")
    began_s = time.perf_counter()
    import napari
    from npe2 import PluginManager
    from qtpy.QtWidgets import QApplication

    napari.Viewer()
    QApplication.processEvents()
    assert (PLUGIN in PluginManager.instance()) == (state == "with")
    return time.perf_counter() - began_s


class _Window:
    def __init__(self) -> None:
        import napari

        sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
        from driver import Driver

        self.user = Driver(viewer := napari.Viewer())
        self.viewer, self.pause_s = viewer, 0.0
        self.user.settle()

    def until(self, happened: Callable[[], object]) -> float:
        from qtpy.QtWidgets import QApplication

        for _ in range(100_000):
            before_s = time.perf_counter()
            QApplication.processEvents()
            self.pause_s = max(self.pause_s, time.perf_counter() - before_s)
            if happened():
                return time.perf_counter()
            time.sleep(0.002)
        raise TimeoutError("the window does not get there")

    def is_quiet(self) -> bool:
        return not any(dock.busy for dock in self.user.frames)

    def drawn_after(
        self, action: Callable[[], object], shows: Callable[[], object] = lambda: True
    ) -> float:
        """The time until the first frame that shows something."""
        drawn_s: list[float] = []

        def note() -> None:
            if shows():
                drawn_s.append(time.perf_counter())

        self.user.canvas.frameSwapped.connect(note)
        began_s = time.perf_counter()
        action()
        self.until(lambda: drawn_s)
        self.user.canvas.frameSwapped.disconnect(note)
        return drawn_s[0] - began_s

    def click(
        self, session: Any, seed: list[int], into: str = "labels"
    ) -> tuple[float, float, float, float]:
        """Times to reach the section, to show the object and to rest, and the worst pause."""
        step_s = self.drawn_after(partial(self.user.pixel, session.image, seed))
        self.user.settle()
        self.pause_s, began_s = 0, time.perf_counter()
        shown_s = self.drawn_after(
            partial(self.user.click, session.image, seed, wait=False),
            lambda: (own := getattr(session, into)) and own._slice.image.raw[seed[1], seed[2]],
        )
        return step_s, shown_s, self.until(self.is_quiet) - began_s, self.pause_s


def _work(folder: Path, is_brief: bool) -> dict[str, Any]:
    from _timing import memory_bytes, reset_peak

    window = _Window()
    viewer, user, empty_bytes = window.viewer, window.user, reset_peak()
    opening = partial(viewer.open, folder / "stack.tif", plugin=PLUGIN)
    found = {"open_s": window.drawn_after(opening, lambda: len(viewer.layers))}
    found["open_bytes"] = memory_bytes("VmHWM") - empty_bytes
    from napari_stereology.widgets._bridge.warm_up import warm_up

    dock = user.dock("Seeded segmentation")
    seeds = json.loads((folder / "seeds.json").read_text())
    viewer.reset_view()
    _, found["first_s"], found["first_table_s"], _ = window.click(dock.session, seeds[0])
    if is_brief:
        return found
    window.until(lambda: not warm_up().is_alive())
    viewer.layers.remove("Objects")
    began_s = time.perf_counter()
    dock.inputs.open_path(str(folder / "objects.zarr"))
    found["objects_s"] = window.until(lambda: len(dock.listing.table.frame) == OBJECTS) - began_s
    user.dock("Counting brick")
    user.dock("Seeded segmentation")
    viewer.layers.selection.active = dock.session.labels
    *times_s, pauses_s = zip(*(window.click(dock.session, seed) for seed in seeds), strict=True)
    assert len(dock.listing.table.frame) == OBJECTS + CLICKS
    found |= dict(zip(("step_s", "shown_s", "settled_s"), map(median, times_s), strict=True))
    found |= {"pause_s": max(pauses_s), "peak_bytes": memory_bytes("VmHWM") - empty_bytes}
    return found | _review(window, dock)


def _review(window: _Window, dock: Any) -> dict[str, float]:
    """A hundred of the objects are made proposals. Every second one is accepted."""
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    from napari_stereology.objects._classes import PROPOSED

    user, dims, times_s, steps_s = window.user, window.viewer.dims, [], []
    dock.session.objects.annotate(range(1, 101), review=PROPOSED, score=0.5)
    user.tab(dock.tabs, "Review")
    for key in (Qt.Key.Key_8, Qt.Key.Key_Q) * (CLICKS // 2):
        before, press = dock.reviewing.current, partial(QTest.keyClick, user.canvas, key)
        is_next = partial(lambda last: dock.reviewing.current not in (last, None), before)
        times_s.append(window.drawn_after(press, is_next))
        user.settle()
        step = partial(dims.set_current_step, 0, (dims.current_step[0] + 1) % DEPTH)
        steps_s.append(window.drawn_after(step))
        user.settle()
    return {"review_s": median(times_s), "review_step_s": median(steps_s)}


def _cells(folder: Path) -> list[float]:
    from napari_stereology.widgets._bridge.warm_up import warm_up

    window = _Window()
    window.viewer.open(folder / "cortex.tif", plugin=PLUGIN)
    dock, times_s = window.user.dock("Seeded segmentation"), []
    window.user.tab(dock.tabs, "Trace")
    window.until(lambda: not warm_up().is_alive())
    window.viewer.reset_view()
    for seed in json.loads((folder / "cells.json").read_text()):
        times_s.append(window.click(dock.session, seed, "cells")[:2])
        window.user.key("U")
    return list(map(median, zip(*times_s[1:], strict=True)))


if __name__ == "__main__":
    job, given = sys.argv[1:]
    jobs = {
        "work": partial(_work, is_brief=False),
        "brief": partial(_work, is_brief=True),
        "cells": _cells,
    }
    print(json.dumps(_start(given) if job == "start" else jobs[job](Path(given))), flush=True)
    os._exit(0)  # Closing the window is no part of it.
