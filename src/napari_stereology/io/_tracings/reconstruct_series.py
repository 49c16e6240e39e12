"""A traced series in its aligned frame, and what is measured on its polygons."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._blocks.arrays import Array, Triple
from ..._common.errors import first_few
from .reconstruct_frame import Frame, Section, Trace, frame_of, images_in, labels_in

_COLUMNS = ["first_section", "last_section", "volume_um3", "flat_area_um2", "z_um", "y_um", "x_um"]


@dataclass(frozen=True, eq=False)
class Series:
    """A Reconstruct or PyReconstruct series.

    Attributes
    ----------
    objects : DataFrame by name
        first_section, last_section, volume_um3 and flat_area_um2, by the program's own rules, and
        z_um, y_um, x_um, the middle of the object in the stack.
    ztraces : DataFrame by name
        points and length_um, by the program's own rules.
    paths : dict
        The z-traces as (n, 3) µm in the stack.
    spacing : (z, y, x) in µm
        Of the stack that ``image()`` and ``labels()`` give. In it y points down, as in napari.
    """

    path: Path
    #: Internal, like the fields after it. In rising order.
    sections: list[Section] = field(repr=False)
    #: Rows of aligned x, y and section number.
    z_points: dict[str, np.ndarray] = field(repr=False)
    z_mid_section: bool
    notes: tuple[str, ...] = ()
    #: The z-traces in the alignments that they are measured in, where those are others.
    z_measured: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    @cached_property
    def frame(self) -> Frame:
        return frame_of(self.sections, self.z_points)

    @property
    def spacing(self) -> Triple:
        return self.frame.spacing

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        inverted = int((self.objects["volume_um3"] < 0).sum())
        warning = (
            f"{inverted} objects are traced clockwise, as holes are, so their volumes are negative "
            "by Reconstruct's rule. They are drawn as solid."
        )
        return self.notes + self.frame.warnings + ((warning,) if inverted else ()) + self._doubled()

    def _doubled(self) -> tuple[str, ...]:
        traces = ((t.name, s.number, t.points.tobytes()) for s in self.sections for t in s.traces)
        names = sorted({name for (name, *_), times in Counter(traces).items() if times > 1})
        warning = (
            f"Traces of {first_few(names, 5)} are stored twice on a section, and count twice in "
            "the traced volume and area."
        )
        return (warning,) if names else ()

    @cached_property
    def objects(self) -> pd.DataFrame:
        traces: dict[str, list[tuple[Section, Trace]]] = {}
        for section in self.sections:
            for trace in section.traces:
                traces.setdefault(trace.name, []).append((section, trace))
        names = pd.Index(sorted(traces), dtype=object, name="name")
        return pd.DataFrame([self._measured(traces[name]) for name in names], names, _COLUMNS)

    def _measured(self, traces: list[tuple[Section, Trace]]) -> tuple[Any, ...]:
        numbers = [section.number for section, _ in traces]
        volume = sum(trace.area * section.thickness for section, trace in traces)
        flat = sum(t.area if t.closed else t.length * section.thickness for section, t in traces)
        centres = [(*(t.points.min(0) + t.points.max(0)) / 2, s.number) for s, t in traces]
        middle = self.frame.place(np.array(centres)).mean(axis=0)
        return min(numbers), max(numbers), volume, flat, *middle

    @cached_property
    def ztraces(self) -> pd.DataFrame:
        numbers = np.array([section.number for section in self.sections])
        thickness = np.array([section.thickness for section in self.sections])
        tops = np.append(0, np.cumsum(thickness) - thickness / 2 * self.z_mid_section)
        rows = []
        for points in (self.z_points | self.z_measured).values():
            heights = tops[np.searchsorted(numbers, points[:, 2], "right")]
            steps = np.diff(np.column_stack([points[:, :2], heights]), axis=0)
            rows.append((len(points), np.linalg.norm(steps, axis=1).sum()))
        return pd.DataFrame(rows, pd.Index(self.z_points, name="name"), ["points", "length_um"])

    @cached_property
    def paths(self) -> dict[str, np.ndarray]:
        return {name: self.frame.place(points) for name, points in self.z_points.items()}

    def image(self) -> Array | None:
        """The aligned sections, rendered as they are used. None if no image file is there."""
        return images_in(self.frame, self.sections)

    def labels(self, names: list[str] | None = None) -> Array:
        """Objects as a stack that is drawn as it is used: ``names[0]`` is label 1, and so on.

        Where traces overlap, the smaller object lies on top. The default is all ``objects``.
        """
        chosen = self.objects if names is None else self.objects.loc[names]
        return labels_in(self.frame, self.sections, chosen["volume_um3"])
