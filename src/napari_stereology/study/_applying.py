"""A protocol, applied to one sample's work. What was changed by hand stays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.arrays import Progress, Triple, box_between
from .._common.errors import StereologyError
from ..alignment import align
from ..calibration import correct_shrinkage
from ..objects import scan
from ..objects._drawing import lazy_labels
from ..objects._runs import assemble, joined
from ..segmentation import Detector
from ..segmentation._queue import with_proposals
from ._analyses.doubts import are_dendrites
from ._analyses.preparation import as_imaged_um, is_decided_on, is_searched, stated_um
from ._opening import NO_VOXEL_SIZE, labels_layer
from ._work.bricks import BrickPlan
from ._work.layers import Image, Labels, Layer, Placement, Voxels
from ._work.memory import digest
from ._work.notes import OTHER_ALIGNMENT, Notes, new_id
from ._work.protocol import Protocol, first_given
from ._work.shrinkage import rescaled
from ._work.work import Work

_SPATIAL = ("Nearest", "Test")


@dataclass(frozen=True)
class Applying:
    """Each step gives the very same work back if it has nothing to do."""

    protocol: Protocol
    #: A setting that is not as this protocol left it was made by hand.
    earlier: Protocol
    #: Whether the protocol replaces those too.
    overrules: bool
    progress: Progress

    def _choose(self, name: str, own: Any) -> Any:
        is_free = self.overrules or own == getattr(self.earlier, name)
        return getattr(self.protocol, name) if is_free else own

    def calibrate(self, work: Work) -> Work:
        stack = work.stack
        own, stated, factors = as_imaged_um(stack), stated_um(stack), stack.notes.shrinkage
        if stack.ndim < 3 or stack.placement.matrix is not None:
            return work
        # A file that this plugin wrote may state a size that is corrected already.
        is_as_stated = _close(np.divide(own, factors), stated) and not any(self.earlier.spacing_um)
        is_free = not all(own) or _close(own, first_given(self.earlier.spacing_um, stated))
        if is_as_stated or is_free or self.overrules:
            own = first_given(self.protocol.spacing_um, own if is_as_stated else stated, own)
        if not all(own):
            raise StereologyError(NO_VOXEL_SIZE)
        is_new = not stack.placement.is_calibrated
        factors = self.protocol.shrinkage if is_new else self._choose("shrinkage", factors)
        if _close(own, as_imaged_um(stack)) and factors == stack.notes.shrinkage:
            return work
        moved = (_recalibrated(layer, stack, own, factors) for layer in work.layers)
        return replace(work, layers=tuple(moved))

    def align(self, work: Work) -> Work:
        if (image := work.image) is None or not self._may_align(work, image):
            return work
        raw = work.find(Image, image.notes.aligned_from) or image
        objects = work.objects if work.objects and work.objects.notes.file else None
        if self.protocol.alignment == "none":
            own = replace(raw.notes, alignment=None, counting=image.notes.counting)
            back = replace(raw, notes=own, look={**raw.look, "visible": True})
            return replace(work, layers=(back,), image_id=raw.id, objects_id="")
        sections, model = work.pixels(raw).value, self.protocol.alignment
        fit = align(sections, model=model, frame="all", progress=self.progress)
        notes = replace(
            image.notes,
            id=new_id(),
            file=None,
            alignment=None,
            aligned_from=raw.id,
            shows=fit,
            fitted=digest(fit.identity),
            bricks=None,
            warnings=(*raw.notes.warnings, *fit.warnings),
        )
        shape, look = (len(fit), *fit.shape), {**raw.look, "visible": True}
        aligned = replace(raw, name=f"{raw.name} aligned", shape=shape, notes=notes, look=look)
        hidden = replace(
            raw, notes=replace(raw.notes, alignment=fit), look=look | {"visible": False}
        )
        kept = [hidden, aligned, *self._carried(work, objects, aligned)]
        objects_id = objects.id if objects else ""
        return replace(work, layers=tuple(kept), image_id=aligned.id, objects_id=objects_id)

    def _may_align(self, work: Work, image: Image) -> bool:
        """Only proposals, which can be made again, and labels from a file may lie on the stack."""
        shown, objects = image.notes.shows, work.objects
        model = "none" if shown is None else shown.model
        known = (image.id, image.notes.aligned_from, work.objects_id)
        if (
            model == self.protocol.alignment
            or _is_aligned_by_hand(work, image)
            or image.ndim != 3
            or any(layer.id not in known for layer in work.layers)
            or not self._has_usual_brick(work)
        ):
            return False
        if objects is None:
            return True
        if objects.notes.file:
            return shown is None and objects.notes.audit is None and objects.has_grid_of(image)
        return _holds_only_proposals(work, objects)

    def _carried(self, work: Work, objects: Labels | None, aligned: Image) -> list[Layer]:
        """Resampling loses a little, so the labels as they were stay too, hidden."""
        if objects is None or (fit := aligned.notes.shows) is None:
            return []
        runs = scan(fit.apply(lazy_labels(work.runs(objects)), labels=True), progress=self.progress)
        notes = replace(objects.notes, drawn_on=aligned.id, carried=True, rejected=(), swept=None)
        retired = Notes(shrinkage=notes.shrinkage, drawn_on=OTHER_ALIGNMENT, on_request=True)
        name = f"{objects.name} (other alignment)"
        return [
            replace(objects, name=name, notes=retired, look={"visible": False}),
            replace(objects, runs=runs, shape=runs.shape, notes=notes),
        ]

    def _has_usual_brick(self, work: Work) -> bool:
        if (plan := work.bricks) is None:
            return True
        tissue = plan.tissue or box_between((0, 0, 0), plan.shape, plan.shape)
        return plan.design is None and (
            plan.box == plan.by_rule
            or plan.box == Protocol().brick_in(tissue, work.stack.spacing_um)
        )

    def place_brick(self, work: Work) -> Work:
        stack, plan = work.stack, work.bricks
        is_audited = work.objects is not None and work.objects.notes.audit is not None
        if not counts_objects(work) or (plan and (plan.design or is_audited)):
            return work
        if plan and not (self.overrules or self._has_usual_brick(work)):
            return work
        tissue = work.tissue_box(stack, self.progress) if plan is None else plan.tissue
        whole = box_between((0, 0, 0), stack.shape, stack.shape)
        box = self.protocol.brick_in(tissue or whole, stack.spacing_um)
        new = replace(plan or BrickPlan(stack.shape, box, tissue=tissue), box=box, by_rule=box)
        return work if plan and plan.box == box else _noted(work, stack, bricks=new)

    def set_analyses(self, work: Work) -> Work:
        stack, protocol = work.stack, self.protocol
        counting, space = stack.notes.counting, stack.notes.space
        areas = protocol.areas or (counting.areas and not (self.overrules or self.earlier.areas))
        counting = replace(counting, method=self._choose("method", counting.method), areas=areas)
        space = replace(space, borders=self._choose("borders", space.borders))
        work = _noted(work, stack, counting=counting, space=space)
        objects = work.objects if counts_objects(work) else None
        if objects is not None and (protocol.spatial or self.earlier.spatial):
            own = objects.notes.spatial
            asked = tuple(dict.fromkeys(own.asked + _SPATIAL))
            asked = tuple(name for name in asked if protocol.spatial or name not in _SPATIAL)
            work = _noted(work, objects, spatial=replace(own, asked=asked))
        classes = tuple(dict.fromkeys([*work.classes, *protocol.class_names]))
        return work if classes == work.classes else replace(work, classes=classes)

    def set_boutons(self, work: Work) -> Work:
        if work.axons is None:
            return work
        layer, plan = work.axons
        shared = {n: own for n, own in vars(plan.settings).items() if hasattr(self.protocol, n)}
        settings = replace(plan.settings, **{n: self._choose(n, own) for n, own in shared.items()})
        if settings == plan.settings:
            return work
        return _noted(work, layer, role=replace(plan, settings=settings))

    def search(self, work: Work, detector: Detector, *, again: bool) -> Work:
        """``again`` replaces proposals that no one has begun to review."""
        image, objects = work.image, work.objects
        if image is None or not counts_objects(work) or not _may_search(work, objects, again):
            return work
        runs = assemble(image.shape, []) if objects is None else work.runs(objects)
        known = runs.only(runs.labels.difference(objects.unreviewed)) if objects else runs
        found = detector.propose(
            work.pixels(image).value,
            spacing=image.spacing_um,
            known=known,
            rejected=objects and joined(runs.shape, objects.notes.rejected),
            suspect=image.notes.shows.suspect if image.notes.shows else (),
            progress=self.progress,
        )
        notes = (
            objects.notes if objects else Notes(shrinkage=image.notes.shrinkage, drawn_on=image.id)
        )
        notes = replace(notes, searches=(detector.in_words,), warnings=found.warnings)
        new = labels_layer(
            *with_proposals(known, objects.table if objects else pd.DataFrame(), found),
            name=objects.name if objects else "Objects",
            placement=image.placement,
            notes=notes,
        )
        if objects is not None:
            return work.with_layer(new)
        return replace(work, layers=(*work.layers, new), objects_id=new.id)


def counts_objects(work: Work) -> bool:
    """Axons and dendrites are not counted in a brick."""
    shafts = work.dendrite_paths[1].segments.values() if work.dendrite_paths else ()
    is_traced = are_dendrites(work) or (work.objects is None and (shafts or work.axons))
    return work.stack.ndim == 3 and not is_traced


def _is_aligned_by_hand(work: Work, image: Image) -> bool:
    """That is work, which nothing overrules."""
    fit = (work.find(Image, image.notes.aligned_from) or image).notes.alignment
    if image.notes.shows is None:
        return fit is not None and bool(np.ptp(fit.transforms, axis=0).any())
    return fit is None or digest(fit.identity) != image.notes.fitted


def _may_search(work: Work, objects: Labels | None, again: bool) -> bool:
    if work.stack.notes.counting.source == "marks":
        return False
    if objects is None:
        return True
    notes = objects.notes
    if notes.file or notes.series or not notes.drawn_on or notes.audit:
        return False  # Labels from elsewhere are taken as complete.
    return not is_searched(objects) or (again and not _is_worked_on(objects))


def _is_worked_on(objects: Labels) -> bool:
    mended = objects.table.reindex(objects.unreviewed, columns=["mended"])["mended"].isin([True])
    return is_decided_on(objects) or bool(mended.any())


def _holds_only_proposals(work: Work, objects: Labels) -> bool:
    others = work.runs(objects).labels.difference(objects.unreviewed)
    return others.empty and not _is_worked_on(objects) and objects.notes.audit is None


def _noted(work: Work, layer: Layer, **values: Any) -> Work:
    if all(getattr(layer.notes, name) == value for name, value in values.items()):
        return work
    return work.with_notes(layer, **values)


def _close(a: Any, b: Any) -> bool:
    return bool(np.allclose(a, b, rtol=1e-6, atol=0))


def _recalibrated(layer: Layer, stack: Voxels, imaged_um: Triple, factors: Triple) -> Layer:
    own, n = layer.placement, min(layer.ndim, 3)
    if layer.lies_on(stack) or layer.notes.made_from == stack.id:
        ratios = np.divide(correct_shrinkage(imaged_um, factors), stack.placement.scale[-3:])[-n:]
        scale, translate = (
            (*sides[:-n], *(ratios * sides[-n:]).tolist()) for sides in (own.scale, own.translate)
        )
        units, um = own.units[:-n] + ("micrometer",) * n, own.um_per_unit[:-n] + (1.0,) * n
        own = Placement(scale, translate, units, um)
    elif own.is_calibrated and layer.ndim >= 3 and not layer.notes.spatial.is_replicate:
        own = rescaled(own, layer.notes.shrinkage, factors)
    else:
        return layer
    return replace(layer, placement=own, notes=replace(layer.notes, shrinkage=factors))
