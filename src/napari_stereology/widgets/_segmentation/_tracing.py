"""The Trace tab: cells by clicks and strokes, carried and filled in through the sections."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtWidgets import QWidget

from ..._blocks.arrays import Indices, Progress, read
from ..._common.errors import StereologyError, first_few
from ...objects._classes import CLICKED
from ...segmentation import Cell, Membranes, learn_membranes
from ...segmentation._cells import Tracer
from ...segmentation._grow import voxel_inside
from ...segmentation._indices import joined
from ...segmentation._membranes import MembraneMap
from ...segmentation._outlines import as_drawn, sideways_gap_um
from ...segmentation._pen import Canvas
from ...study._analyses.spines import cell_summary
from ...study._work.memory import Keyed
from ...study._work.settings import TracingSettings
from .._bridge import layers
from .._bridge.jobs import PENDING_EDIT, jobs_of
from .._bridge.objects import Objects
from .._dock.dock import Dock
from .._files.open_study import open_study_of
from .._parts.controls import Fold, column, row, text
from ._cell_edits import NOTHING, TRACING, CellEdit
from ._sections import SectionBar
from ._strokes import Strokes

_HELP = (
    "Click in a cell, or drag around it. A drag across its edge mends it. With Shift, a click "
    "takes a piece away and a drag cuts. Ctrl-drag moves the view."
)
#: A spine's head may lie so far from what has been traced of its cell.
_APART_UM = 0.3
#: Choices under "Trace in" that stand for a part of the reference space.
_MASKS = {"Mask of cell bodies": "mask", "Mask of folds": "hidden"}


def _map_of(image: Keyed[Any], spacing: Any, learnt: Keyed[Membranes | None]) -> MembraneMap:
    return MembraneMap(image.value, spacing, learnt.value)


class Tracing(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self._session = dock, dock.session
        self._study = open_study_of(dock.session)
        self.form = dock.form(TracingSettings(), lambda **_: self._refresh())
        self.cell, self.bar, self.summary = text(style="font-weight: bold;"), SectionBar(), text()
        actions: dict[str, tuple[str, str, Callable[[], object]]] = {
            "'": ("New cell", "The next click or drag begins another cell.", self._new),
            "Shift-G": (
                "Fill between",
                "Fill the gaps between its outlines, now and after each mend.",
                self._fill,
            ),
            "Shift-H": (
                "◂ Carry",
                "Fit this outline to the section before.",
                partial(self._carry, -1),
            ),
            "Shift-N": (
                "Carry ▸",
                "Fit this outline to the next section.",
                partial(self._carry, 1),
            ),
        }
        self.buttons = {}
        for key, (label, tip, action) in actions.items():
            self.buttons[key] = dock.button(f"{label} ({key.replace('Shift-', '⇧')})", tip, action)
            dock.key(key, partial(self._if_open, action))
        self.delete = dock.button("Delete cell", "Delete the chosen cell.", self._delete)
        tip = "Learn what parts this tissue's cells, from the outlines that you have drawn."
        self.learn = dock.button("Learn membranes", tip, self._learn)
        self.forget = dock.button("Forget", "Go by darkness again.", partial(self._use, None))
        buttons = list(self.buttons.values())
        self.more = Fold(
            "More options",
            row("Trace in", self.form["layer"]),
            row("Slack", self.form["slack"], self.forget),
        )
        column(
            *(text(_HELP), self.cell, self.bar, row(*buttons[:2]), row(*buttons[2:], self.delete)),
            *(self.form["follow"], row(self.learn, self.form["learner"]), self.summary, self.more),
            on=self,
        )
        Strokes(dock, self._takes_strokes, self._stroked)
        #: Apart from the dock's, so that a click never waits for a length.
        self._jobs = jobs_of(self)
        dock.on_close(self._jobs.cancel)
        self._followed: set[Objects] = set()
        #: The id of the stack for which "Trace in" was chosen.
        self._stack = ""
        self._soon, self._measuring = dock.soon(self._refresh), dock.soon(self._measure)
        self._measuring.setInterval(600)
        self.bar.chosen.connect(lambda z: dock.guarded(partial(self._go_to, z))())
        session = self._session
        for signal in (
            session.work_changed,
            session.selection_changed,
            dock.viewer.dims.events.point,
        ):
            dock.listen(signal, self._soon.start)
        dock.listen(session.objects_changed, self._measure_later)

    def showEvent(self, event: Any) -> None:
        self._soon.start()

    def _takes_strokes(self) -> bool:
        viewer = self._dock.viewer
        is_free = getattr(viewer.layers.selection.active, "mode", "pan_zoom") == "pan_zoom"
        return self.isVisible() and self._dock.is_in_front and is_free and viewer.dims.ndisplay == 2

    def _if_open(self, action: Callable[[], object]) -> None:
        if not self.isVisible():
            raise StereologyError("That key is for the Trace tab.")
        action()

    def _go_to(self, z: int) -> None:
        self._session.go_to_section(self._session.need_image(), z)

    @property
    def objects(self) -> Objects | None:
        wanted = self.form.value.layer
        if wanted in _MASKS.values():
            layer = self._session.mask(wanted)
        else:
            layer = self._session.showing(wanted) if wanted else self._session.cells
        return self._session.objects_in(layer) if isinstance(layer, Labels) else None

    def _begin_layer(self) -> Objects:
        if not (wanted := self.form.value.layer):
            return self._session.new_cells()
        if wanted not in _MASKS.values():
            raise StereologyError("The layer under 'Trace in' has been deleted. Choose another.")
        if (drawn := self._session.mask(wanted)) is not None:
            raise StereologyError(
                f"That mask is the shapes of {drawn.name!r}. Draw there, or choose none under "
                "'Region and masks' in the Counting brick dock."
            )
        return self._session.new_mask(wanted)

    def _edit(self, name: str, *, may_begin: bool = False) -> CellEdit:
        image = self._session.need_image()
        layers.spacing_um(image)
        objects = self.objects or (self._begin_layer() if may_begin else None)
        if objects is None or not (objects.selected or may_begin):
            raise StereologyError("Click in a cell first, or drag around one.")
        layers.check_same_grid(objects.layer, image)
        objects.editable_data()
        if not objects.selected:
            objects.select(objects.new_labels())
        return CellEdit(self._dock, objects, objects.selected[-1], name)

    def _tracer(self, edit: CellEdit | None) -> Callable[[], Tracer]:
        """For a worker. With an edit, it keeps clear of other cells."""
        session, image = self._session, self._session.need_image()
        pixels = Keyed((layers.notes(image).id, id(image.data)), layers.stack_data(image))
        learnt = self._study.study.membranes
        inputs = pixels, layers.spacing_um(image), Keyed(learnt, learnt)
        occupied, slack = edit and edit.occupied, self.form.value.slack / 100
        return lambda: Tracer(session.memory(_map_of, *inputs), occupied, slack)

    def _stroked(self, points: np.ndarray, takes_away: bool) -> None:
        image = self._session.need_image()
        if (
            tuple(self._dock.viewer.dims.displayed)
            != tuple(range(self._dock.viewer.dims.ndim))[-2:]
        ):
            raise StereologyError("Cells are traced on sections. Turn the view back.")
        shape = layers.stack_data(image).shape
        if len(points) > 1:
            edit = self._edit("a stroke", may_begin=not takes_away)
            z = self._session.section(image)
            return edit.in_turn(partial(self._pen, edit, z, points[:, 1:], takes_away))
        voxel, objects = voxel_inside(points[0], shape), self.objects
        there = int(read(layers.stack_data(objects.layer), tuple(voxel))) if objects else 0
        if objects and there:
            objects.select([there])
            self._dock.say(f"Cell {there} is chosen.")
        if takes_away and not there:
            raise StereologyError("Shift-click on the piece of a cell that is to go.")
        if takes_away or not there:
            edit = self._edit("a click in a cell", may_begin=True)
            edit.in_turn(partial(self._take_away if takes_away else self._grow, edit, voxel))

    def _pen(self, edit: CellEdit, z: int, stroke: np.ndarray, cuts: bool) -> None:
        canvas = Canvas(edit.profile(z), stroke, z, edit.objects.runs.shape)
        new = canvas.cut() if cuts else canvas.penned()
        added, known = canvas.voxels(new & ~canvas.profile), edit.voxels
        if not edit.apply(added, canvas.voxels(canvas.profile & ~new)):
            raise StereologyError(
                "That changes nothing. Draw a loop, or right across an edge. With Shift, a drag "
                "cuts a leak off."
            )
        self._dock.say("", self._doubts(edit, known, added))

    def _doubts(self, edit: CellEdit, known: Indices, added: Indices) -> list[str]:
        spacing = layers.spacing_um(edit.objects.layer)
        if (gap_um := sideways_gap_um(known, added, spacing)) > _APART_UM:
            return [
                f"This lies {gap_um:.2g} µm from the rest of {edit.label}, and is now part of it. "
                "If it is another cell, press U, and then New cell."
            ]
        is_mending = self.form.value.layer not in ("", *_MASKS.values())
        if is_mending and 0 < len(known[0]) < len(added[0]):
            return [f"That has more than doubled object {edit.label}. If it is wrong, press U."]
        return []

    def _grow(self, edit: CellEdit, voxel: np.ndarray) -> None:
        """The profile shows at once, and the other sections follow."""
        tracer, follows = self._tracer(edit), self.form.value.follow

        def further(profile: Cell, progress: Progress) -> Cell:
            if (own := tracer()).found.is_solid:
                return own.enclosed(voxel.tolist(), in_3d=True, progress=progress)
            return Cell(joined(list(own.followed(profile.indices, progress, known))))

        def show(found: Cell, *, is_first: bool) -> None:
            if is_first or edit.objects.holds(edit.label, tuple(voxel[:, None])):
                edit.apply(found.indices, how=CLICKED)
                whole = joined([found.indices, tuple(voxel[:, None])])
                self._dock.say("", [*found.warnings, *self._doubts(edit, known, whole)])
            if is_first and follows and not found.leaked:
                self._dock.jobs.submit(
                    TRACING, partial(further, found), partial(show, is_first=False)
                )

        known = edit.voxels
        self._dock.jobs.submit(
            TRACING,
            lambda _: tracer().enclosed(voxel.tolist()),
            partial(show, is_first=True),
            topic=PENDING_EDIT,
        )

    def _take_away(self, edit: CellEdit, voxel: np.ndarray) -> None:
        tracer, profile = self._tracer(None), edit.profile(voxel[0])
        self._dock.jobs.submit(
            TRACING,
            lambda _: tracer().piece(profile, voxel),
            partial(edit.apply, NOTHING),
            topic=PENDING_EDIT,
        )

    def _carry(self, step: int) -> None:
        edit = self._edit("carrying an outline")

        def start() -> None:
            z = self._session.section(self._session.need_image())
            if not len((profile := edit.profile(z))[0]):
                raise StereologyError("The cell has no outline in this section to carry.")
            if not 0 <= (to := z + step) < edit.objects.runs.shape[0]:
                raise StereologyError("The stack ends here.")
            self._go_to(to)
            if len(edit.profile(to)[0]) and to not in (edit.objects.filled(edit.label) or ()):
                return self._dock.say("This section has an outline of its own, which stays.")
            tracer = self._tracer(edit)
            self._dock.jobs.submit(
                TRACING,
                lambda _: tracer().carried(profile, to),
                partial(show, to),
                topic=PENDING_EDIT,
            )

        def show(to: int, found: tuple[Indices, bool]) -> None:
            if not len(found[0][0]):
                raise StereologyError("The cell seems to end here. If not, draw it.")
            edit.apply(found[0], edit.profile(to), how=CLICKED)
            self._dock.say(
                "", ["The membranes are unclear here. Check the outline."] * (not found[1])
            )

        edit.in_turn(start)

    def _fill(self) -> None:
        def tell(found: Any) -> None:
            warning = (
                f"The outline in section {first_few(found.narrow, 5)} is far smaller than those on "
                "either side. If it is only a spine, draw the shaft there too."
            )
            said = f"{len(found.sections)} sections are filled in. They follow each mend."
            self._dock.say(said, [warning] if found.narrow else [])

        self._edit("filling between outlines").fill(None, tell)

    def _new(self) -> None:
        if self.objects is not None:
            self.objects.select([])
        self._dock.say("Click in the next cell, or drag around it.")

    def _delete(self) -> None:
        edit = self._edit("a deletion")
        edit.objects.delete([edit.label])
        self._dock.say(f"Cell {edit.label} is deleted. U brings it back.")

    def _learn(self) -> None:
        if (objects := self.objects) is None:
            raise StereologyError("Trace some profiles first, of ten cells or more.")
        image, runs = self._session.need_image(), objects.tracker.current_runs(objects.runs)
        given = layers.stack_data(image), as_drawn(runs, objects.table)
        how: dict[str, Any] = {
            "spacing": layers.spacing_um(image),
            "learner": self.form.value.learner,
        }
        self._dock.jobs.submit(
            "Learning", lambda p: learn_membranes(*given, progress=p, **how), self._use
        )

    def _use(self, membranes: Membranes | None) -> None:
        self._study.edit_undoably("what was learnt of membranes", membranes=membranes)
        self._dock.say(
            f"Clicks and Carry now go by {'what was learnt' if membranes else 'darkness'}."
        )

    def _brushed(self, objects: Objects, label: int, sections: set[int]) -> None:
        """napari reports a stroke before it writes it."""
        edit = CellEdit(self._dock, objects, label, "filling between outlines")
        self._dock.jobs.submit("Waiting", lambda _: None, lambda _: edit.fill(sections))

    def _offer_layers(self) -> None:
        session, options = self._session, self._dock.layer_options(Labels)[1:]
        # The next sample's cells must not go into its mask.
        stack = layers.notes(session.image).id if session.image else ""
        if stack != self._stack and not session.showing(self.form.value.layer):
            self.form.show(replace(self.form.value, layer=""))
        self._stack = stack
        others = [n for n in options if session.showing(n[1]) is not session.cells]
        self.form.offer("layer", [("Cells", ""), *_MASKS.items(), *others], "(deleted)")

    def _follow(self, objects: Objects) -> None:
        dock = self._dock
        self._followed.add(objects)
        objects.brushed.connect(slot := partial(self._brushed, objects))
        dock.on_close(lambda: objects.brushed.disconnect(slot))
        # The active layer's own keys come first, and know nothing of what is traced here.
        for keys, action in (("Control-Z", dock.undo), ("Control-Shift-Z", dock.redo)):
            dock.keys.bind_on(objects.layer, keys, dock.guarded(action))

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        self._offer_layers()
        objects, image = self.objects, self._session.image
        if objects is not None and objects not in self._followed:
            self._follow(objects)
        runs = objects and objects.tracker.runs
        if (
            not (objects and runs and objects.selected and image)
            or objects.selected[-1] not in runs.labels
        ):
            self.cell.setText("The next click or drag begins a cell.")
            return self.bar.show_sections(1, 0, set(), set())
        label, z = objects.selected[-1], self._session.section(image)
        present = set(np.unique(runs.only([label]).rows[:, 0]).tolist())
        filled = present & (objects.filled(label) or set())
        self.bar.show_sections(runs.shape[0], z, present - filled, filled)
        here = "filled in" if z in filled else "drawn" if z in present else "absent"
        name = f"{objects.layer.name}: {label}" if self.form.value.layer else f"Cell {label}"
        self.cell.setText(f"{name}, in {len(present)} sections. Here it is {here}.")

    def _measure_later(self) -> None:
        """Behind another tab there is nothing to measure, and the dock need not stay busy."""
        if self.isVisible():
            self._measuring.start()
        else:
            self.summary.clear()

    def _measure(self) -> None:
        objects = self.objects if self.isVisible() else None
        self.summary.clear()
        if (
            objects
            and objects.selected
            and objects.tracker.runs
            and objects.layer is self._session.cells
        ):
            given = objects.runs.only(objects.selected[-1:]), layers.spacing_um(objects.layer)
            self._jobs.submit(
                "Measuring", lambda _: cell_summary(*given), self.summary.setText, topic="cell"
            )
