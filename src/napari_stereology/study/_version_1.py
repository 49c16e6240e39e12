"""The work in studies of version 1, which was a list of napari's layers with untyped notes."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._common.finding import Finding
from ..calibration._spacing import NO_SHRINKAGE, um_per_unit
from ..counting._brick import voxel_box
from ..io._files.reading import reading
from ._analyses.points import chosen_layer, stack_of
from ._packing import Record, unpack
from ._records import SCIENCE
from ._work import settings, tracings
from ._work.bricks import AuditPlan, BrickPlan
from ._work.layers import Image, Labels, Layer, OtherLayer, Placement, Points, Shapes
from ._work.notes import Notes, Preparation, SourceFile
from ._work.shrinkage import is_own_export, rescaled
from ._work.work import Work

_PLAIN = {
    "Plan": "shape box exclude tissue design boxes done design_spacing design_masks",
    "AuditProgress": "audit current done warnings",
    "Audit": "frozen size seed tiles spacing",
}
_RECORDS = (*SCIENCE, *(Record(name, dict, own.split()) for name, own in _PLAIN.items()))
_RECIPE = ("spacing", "start", "stop", "scale", "blur_um")
#: Choices were saved by their place in these lists.
_METHODS = ("brick", "disector", "fractional", "fractional_sections")
_SOURCES = ("objects", "marks")
#: Which spatial analyses had been run shows only in the captions of their tables.
_CAPTIONS = {
    "Samples": (", pooled",),
    "Test": ("Test of", "Kolmogorov"),
    "Classes": ("Classes of", "Cross K of", "K of"),
    "Nearest": ("Nearest neighbours",),
    "Sizes": ("Sizes",),
    "Curves": ("",),
}


def migrated(
    packed: bytes, files: Sequence[Path], findings: Mapping[str, Finding], path: Path
) -> Work:
    tree = unpack(packed, _RECORDS, path)
    with reading(path):
        chosen, ids = tree["session"], {str(state["id"]) for state in tree["layers"]}
        work = Work(
            _with_shapes([_layer(state, files, ids) for state in tree["layers"]]),
            image_id=_id(chosen["image"]),
            objects_id=_id(chosen["labels"]),
            confining_id=_id(chosen["region"]),
            classes=tuple(map(str, chosen["classes"])),
            point=tuple(map(float, chosen["point"])),
        )
        return _with_one_shrinkage(_with_spatial_analyses(work, findings.get("spatial")))


def _id(value: Any) -> str:
    return str(value or "")


def _layer(state: dict[str, Any], files: Sequence[Path], ids: set[str]) -> Layer:
    kind, look, source = state["kind"], dict(state["look"]), state.get("source", {})
    extras = {name: state["placing"][name] for name in ("rotate", "shear")}
    extras |= {n: state[n] for n in ("affine", "metadata", "text", "graph") if n in state}
    own: dict[str, Any] = {"name": state["name"], "placement": _placement(state), "look": look}
    own |= {"notes": _notes(state, files, ids), "extras": extras}
    if kind in ("image", "labels"):
        data = source.get("voxels")
        like = data if data is not None else source.get("runs")
        own |= {"data": data, "shape": tuple(source.get("shape", getattr(like, "shape", ())))}
        own["dtype"] = source.get("dtype", "|u1" if data is None else data.dtype.str)
    if kind == "image":
        return Image(is_rgb=look.pop("rgb"), axis_labels=tuple(state["axis_labels"]), **own)
    extras["axis_labels"], own["features"] = state["axis_labels"], state.get("features")
    if kind == "labels":
        return Labels(runs=source.get("runs"), **own)
    if kind == "points":
        return Points(data=state["data"], **own)
    if kind == "shapes":
        return Shapes(data=state["data"], shape_types=tuple(look.pop("shape_type")), **own)
    return OtherLayer(kind=kind, data=state["data"], **own)


def _with_shapes(layers: list[Layer]) -> tuple[Layer, ...]:
    """A stack that is made from another had no shape of its own."""
    images = {layer.id: layer for layer in layers if isinstance(layer, Image)}

    def complete(image: Image, depth: int = 0) -> Image:
        if image.shape or depth > len(images):
            return image
        raw = complete(images[image.notes.made_from], depth + 1)
        blank = replace(raw, data=np.broadcast_to(np.zeros((), raw.dtype), raw.shape))
        made = Work((blank,)).levels(image)
        return replace(image, shape=tuple(made.shape), dtype=made.dtype.str)

    return tuple(complete(layer) if isinstance(layer, Image) else layer for layer in layers)


def _placement(state: dict[str, Any]) -> Placement:
    placing, units = state["placing"], tuple(state["units"])
    scale, translate = (tuple(placing[name].tolist()) for name in ("scale", "translate"))
    n, shear = len(scale), placing["shear"]
    if shear.ndim == 1:
        shear = np.eye(n)
        shear[np.triu_indices(n, 1)] = placing["shear"]
    own = np.eye(n + 1)
    own[:-1] = np.column_stack([placing["rotate"] @ shear * scale, translate])
    is_upright = all(np.allclose(m, np.eye(len(m))) for m in (placing["rotate"], shear))
    is_upright &= np.allclose(state["affine"], np.eye(n + 1))
    matrix = None if is_upright else state["affine"] @ own
    return Placement(scale, translate, units, tuple(map(um_per_unit, units)), matrix)


def _notes(state: dict[str, Any], files: Sequence[Path], ids: set[str]) -> Notes:
    old, source = state["notes"], state.get("source", {})
    names = "shrinkage known_um unitless on_request carried alignment shows rejected"
    values = {name: old[name] for name in names.split() if old.get(name) is not None}
    if (recipe := source.get("prepared")) is not None:
        values["prepared"] = Preparation(_id(recipe["from"]), *(recipe[n] for n in _RECIPE))
    if (number := source.get("file", old.get("file"))) is not None:
        marks = (source.get(name) for name in ("fingerprint", "contents", "identity"))
        values["file"] = SourceFile(files[number], source.get("part", old.get("part")), *marks)
        values["file"] = replace(values["file"], first_rules=True)
    if old.get("series") is not None:
        values["series"] = SourceFile(files[old["series"]])
    return Notes(
        id=_id(state["id"]),
        warnings=tuple(old.get("warnings", ())),
        drawn_on=_id(old.get("stack")),
        aligned_from=_id(old.get("aligned_from")),
        bricks=old.get("plan") and _bricks(old["plan"], bool(old.get("borders_moved"))),
        audit=old.get("audit") and _audit(old["audit"]),
        spatial=_spatial(old.get("spatial", {})),
        role=_role(old),
        **_counting(old.get("counting", {}), ids),
        **values,
    )


def _bricks(old: dict[str, Any], have_borders_moved: bool) -> BrickPlan:
    own = {name: value for name, value in old.items() if name != "design_masks"}
    plan = BrickPlan(**own)
    return replace(plan, tissue=None) if have_borders_moved else plan


def _audit(progress: dict[str, Any]) -> AuditPlan:
    old, frozen = progress["audit"], progress["audit"]["frozen"]
    tiles = tuple(voxel_box(tile, old["spacing"], frozen.shape) for tile in old["tiles"])
    drawing = tuple(old["tiles"][0].exclude), old["size"], old["seed"]
    return AuditPlan(frozen, tiles, *drawing, progress["current"], progress["done"])


def _counting(old: dict[str, Any], ids: set[str]) -> dict[str, Any]:
    if not old:
        return {}
    # A mask that had been deleted was no longer used.
    parts: dict[str, Any] = {
        name: _id(old[name]) for name in settings.PART_NAMES if _id(old[name]) in ids
    }
    choices = _METHODS[old["method"]], _SOURCES[old["source"]]
    return {
        "space": settings.ReferenceSpace(borders=old["borders"], guard_um=old["guard"], **parts),
        "counting": settings.CountSettings(*choices, old["unreviewed"], old["fraction"]),
    }


def _spatial(old: dict[str, Any]) -> settings.SpatialSettings:
    known = {own.name for own in fields(settings.SpatialSettings)}
    values = {name: value for name, value in old.items() if name in known and value is not None}
    if "corners" in values:
        values["corners"] = tuple(map(tuple, values["corners"]))
    flags = {"is_chosen": old.get("chosen", False), "is_replicate": old.get("is_sample", False)}
    return settings.SpatialSettings(**values, **flags)


def _role(old: dict[str, Any]) -> tracings.Role | None:
    if "marks_on" in old:
        return tracings.Marks(_id(old["marks_on"]), old.get("rule", "disector"))
    if "grid_on" in old:
        return tracings.CavalieriPoints(_id(old["grid_on"]), old["grid"], old["grid_spacing"])
    if "paths_for" in old:
        segments = {name: _segment(own) for name, own in old["dendrites"].items()}
        pooling = settings.PerLengthSettings(*old.get("left_out", ()))
        return tracings.DendritePaths(old["paths_for"], old.get("paths_on"), segments, pooling)
    if "origins_for" in old:
        return tracings.DendriteOrigins(old["origins_for"])
    return _axons(old["boutons"]) if "boutons" in old else None


def _segment(old: dict[str, Any]) -> tracings.DendriteSegment:
    if (source := old["source"]) is not None:
        ends: Any = None if source["ends"] is None else tuple(map(tuple, source["ends"].tolist()))
        source = tracings.SegmentedShaft(_id(source["layer"]), source["label"], ends)
    own = {name: old[name] for name in ("smooth", "start", "stop", "group")}
    return tracings.DendriteSegment(
        old["class"], source=source, warnings=tuple(old["warnings"]), **own
    )


def _axons(old: dict[str, Any]) -> tracings.Axons:
    def spots(items: Any) -> tuple[Any, ...]:
        """Each is [layer, index in time, z, y, x], or a pair of those."""
        return tuple(
            spots(n) if len(n) == 2 else tracings.Spot(n[0], n[1], tuple(n[2:])) for n in items
        )

    kinds, is_measured = (*tracings.SINGLES, *tracings.PAIRS), old["offset"] == "auto"
    offset = 0.0 if is_measured else old["offset"]
    return tracings.Axons(
        stacks=tuple(old["stacks"]),
        axons=tuple(
            tracings.AxonTrace(n["name"], n["trace"], **{kind: spots(n[kind]) for kind in kinds})
            for n in old["axons"]
        ),
        landmarks=spots(old["landmarks"]),
        settings=settings.BoutonSettings(
            old["alpha"], old["threshold"], offset, is_measured, old["seed"]
        ),
        repeats=old["repeats"] and tuple(old["repeats"]),
        **{n: old[n] for n in ("axes", "channel", "before", "after", "control", "wanted")},
    )


def _with_spatial_analyses(work: Work, finding: Finding | None) -> Work:
    if finding is None or (layer := chosen_layer(work)) is None:
        return work
    asked = dict.fromkeys(
        next(name for name, words in _CAPTIONS.items() if _is_caption(caption, words))
        for caption in finding.tables
    )
    chosen = replace(layer.notes.spatial, asked=tuple(asked))
    return work.with_notes(layer, spatial=chosen)


def _is_caption(caption: str, words: tuple[str, ...]) -> bool:
    return caption.endswith(words) if words[0].startswith(",") else caption.startswith(words)


def _with_one_shrinkage(work: Work) -> Work:
    """Points from a table stayed as imaged, in the corrected box of their stack."""
    for layer in work.all(Points):
        stack, notes = stack_of(work, layer), layer.notes
        is_table = notes.file is not None and tuple(notes.shrinkage) == NO_SHRINKAGE
        if stack is None or not is_table or notes.spatial.box not in ("brick", "stack"):
            continue
        factors = stack.notes.shrinkage
        before = factors if is_own_export(layer.features) else NO_SHRINKAGE
        moved = rescaled(layer.placement, before, factors)
        work = work.with_layer(
            replace(layer, placement=moved, notes=replace(notes, shrinkage=factors))
        )
    return work
