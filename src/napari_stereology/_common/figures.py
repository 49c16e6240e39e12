"""Figures for print, drawn without Qt or pyplot, and so from any thread."""

from collections.abc import Callable, Iterable
from io import BytesIO
from threading import Lock
from typing import Any

import numpy as np

# matplotlib's settings and its text layout are shared by all threads.
_drawing = Lock()
_PRINT = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    # A dollar sign in a user's name is not a formula.
    "text.parse_math": False,
}


def error_bars(value: Any, low: Any, high: Any) -> np.ndarray:
    """Intervals as matplotlib takes them. Rounding may have put a value just outside its own."""
    value, low, high = (np.atleast_1d(np.asarray(own, float)) for own in (value, low, high))
    return np.maximum([value - low, high - value], 0)


def figure_file(
    draw: Callable[[Any], object],
    kind: str = "png",
    *,
    size_in: tuple[float, float] = (3.5, 2.6),
    dpi: int = 200,
) -> bytes:
    """What ``draw(figure)`` draws, as the bytes of a PNG, SVG or PDF file with editable text."""
    return figure_files(draw, [kind], size_in=size_in, dpi=dpi)[kind]


def figure_files(
    draw: Callable[[Any], object],
    kinds: Iterable[str],
    *,
    size_in: tuple[float, float],
    dpi: int = 200,
) -> dict[str, bytes]:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    files = {kind: BytesIO() for kind in kinds}
    with _drawing, rc_context(_PRINT):
        figure = Figure(figsize=size_in, layout="constrained")
        draw(figure)
        for kind, file in files.items():
            figure.savefig(file, format=kind, dpi=dpi)
    return {kind: file.getvalue() for kind, file in files.items()}
