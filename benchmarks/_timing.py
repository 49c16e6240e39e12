"""Timing that the benchmarks share. Each prints our time beside a peer's, from the same run."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from napari_stereology import io

VNC_SPACING = (0.0475, 0.0046, 0.0046)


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
