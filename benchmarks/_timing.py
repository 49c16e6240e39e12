"""Timing that the benchmarks share. Each prints our time beside a peer's, from the same run."""

import ctypes
import re
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from napari_stereology import io

VNC_SPACING = (0.0475, 0.0046, 0.0046)
_STATUS = Path("/proc/self/status")


def best_time(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest of several runs, in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def report(job: str, ours_s: float, peer: str, peer_s: float, check: str) -> None:
    print(f"{job}: {ours_s:.3g} s; {peer}: {peer_s:.3g} s; {peer_s / ours_s:.1f}×. {check}")


def vnc() -> tuple[np.ndarray, np.ndarray]:
    """The real serial sections, and their 50 synapses."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data" / "em" / "vnc"
    if not folder.is_dir():
        sys.exit("This benchmark needs the real data in ../shared/data.")
    image, mask = (np.asarray(io.read_stack(folder / name).data) for name in ("raw", "synapses"))
    return image, ndimage.label(mask > 0, np.ones((3, 3, 3)))[0]


def memory_bytes(name: str = "VmRSS") -> float:
    """The resident memory, or with "VmHWM" its peak. Only Linux tells, so elsewhere it is nan."""
    if not _STATUS.exists():
        return np.nan
    return 1024 * float(re.findall(rf"{name}:\s+(\d+)", _STATUS.read_text())[0])


def reset_peak() -> float:
    """Start a new peak, and return the memory in use."""
    if _STATUS.exists():
        # Freed memory that the process still held would hide what is used next.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        _STATUS.with_name("clear_refs").write_text("5")
    return memory_bytes()


@dataclass
class Run:
    seconds: float
    #: Above what the process held before, which includes the input.
    peak_bytes: float
    result: Any = None

    @classmethod
    def mean(cls, runs: list["Run"]) -> "Run":
        return cls(np.mean([run.seconds for run in runs]), max(run.peak_bytes for run in runs))

    def __str__(self) -> str:
        took = f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{1000 * self.seconds:.3g} ms"
        return took + f", {self.peak_bytes / 2**20:,.0f} MiB" * bool(np.isfinite(self.peak_bytes))


def measured(work: Callable[[], Any], repeats: int = 1) -> Run:
    """The peak memory of a first run, and the shortest time of several."""
    before = reset_peak()
    seconds, result = best_time(work)
    peak_bytes = memory_bytes("VmHWM") - before
    if repeats > 1:
        seconds = min(seconds, best_time(work, repeats - 1)[0])
    return Run(seconds, peak_bytes, result)


@dataclass
class Row:
    """A line of the table. ``agree`` is whether the answers do, and ``answers`` says how well."""

    job: str
    ours: Run
    peer: str
    theirs: Run
    target: float | None
    agree: bool
    answers: str

    def __str__(self) -> str:
        ratio = self.theirs.seconds / self.ours.seconds
        target = (
            ""
            if self.target is None
            else f"{self.target:g}×" + " MISSED" * bool(ratio < self.target)
        )
        answers = self.answers if self.agree else f"DISAGREE: {self.answers}"
        shown = f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2f}×"
        return table_line(self.job, self.ours, self.peer, self.theirs, shown, target, answers)


def table_line(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"
