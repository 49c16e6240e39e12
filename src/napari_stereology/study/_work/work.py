"""All that a sample's results follow from."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd

from ..._blocks.arrays import Array, Box, Progress
from ..._common.errors import StereologyError
from ...alignment import prepare
from ...objects import Runs, measure, scan
from .bricks import BrickPlan, tissue_in
from .images import OtherImageError, saved_voxels
from .layers import Image, Labels, Layer, Points, Voxels, full_size
from .memory import Keyed, Memory
from .notes import OTHER_ALIGNMENT, channel_ids, channels_among, raw_among
from .tracings import Axons, CavalieriPoints, DendriteOrigins, DendritePaths, Marks

L = TypeVar("L", bound=Layer)
R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Work:
    """It never changes, so a worker may read it while the user goes on."""

    layers: tuple[Layer, ...] = ()
    #: The image and the objects that are chosen, and the shapes that confine growing.
    image_id: str = ""
    objects_id: str = ""
    confining_id: str = ""
    #: Classes that the user has defined, whether or not an object has them.
    classes: tuple[str, ...] = ()
    #: The place on show.
    point: tuple[float, ...] = ()
    memory: Memory = field(default_factory=Memory, repr=False)

    def all(self, kind: type[L]) -> list[L]:
        return [layer for layer in self.layers if isinstance(layer, kind)]

    def find(self, kind: type[L], wanted: str) -> L | None:
        return next((layer for layer in self.all(kind) if layer.id == wanted), None)

    def with_layer(self, new: Layer) -> "Work":
        return replace(self, layers=tuple(new if n.id == new.id else n for n in self.layers))

    def with_notes(self, layer: Layer, **values: Any) -> "Work":
        return self.with_layer(replace(layer, notes=replace(layer.notes, **values)))

    def without_stand_ins(self) -> "Work":
        """What is made from an image that is missing is missing too, though it shows as black."""
        work = self
        for image in self.all(Image):
            raw = work.find(Image, image.notes.made_from)
            if raw is not None and raw.data is None and image.data is not None:
                work = work.with_layer(replace(image, data=None))
        return work

    def with_role(self, kind: type[R]) -> list[tuple[Points, R]]:
        return [(n, n.notes.role) for n in self.all(Points) if isinstance(n.notes.role, kind)]

    @property
    def image(self) -> Image | None:
        return self.find(Image, self.image_id)

    @property
    def objects(self) -> Labels | None:
        return self.find(Labels, self.objects_id)

    def need_image(self) -> Image:
        if (image := self.image) is None:
            raise StereologyError("Open a stack first, or try one under File > Open Sample.")
        return image

    def need_objects(self) -> Labels:
        if (objects := self.objects) is None:
            raise StereologyError(
                "There are no objects yet. Click on some, or choose a Labels layer."
            )
        return objects

    @property
    def stack(self) -> Voxels:
        """It has the sample's calibration, reference space and bricks.

        That is the image, or its first channel, unless the objects do not lie on it.
        """
        image, objects = self.image, self.objects
        if objects is None or (image is not None and objects.has_grid_of(image)):
            return self.first_channel(self.need_image())
        return objects

    def first_channel(self, image: Voxels) -> Voxels:
        return self.channels(image)[0]

    def channels(self, image: Voxels) -> list[Voxels]:
        return channels_among(image, self.all(Image), lambda layer: layer.notes)

    def ids_of(self, stack: Voxels) -> set[str]:
        return channel_ids(stack, self.all(Image), lambda layer: layer.notes)

    def raw(self, stack: Voxels) -> Voxels:
        return raw_among(stack, self.all(Image), lambda layer: layer.notes)

    @property
    def has_stack(self) -> bool:
        return self.image is not None or self.objects is not None

    @property
    def bricks(self) -> BrickPlan | None:
        return bricks_on(self.stack) if self.has_stack else None

    def need_bricks(self) -> BrickPlan:
        _ = self.stack.spacing_um
        if (plan := self.bricks) is None:
            raise StereologyError("There is no brick yet. Press 'Default brick'.")
        return plan

    @property
    def marks(self) -> Points | None:
        found = self.with_role(Marks) if self.has_stack else []
        return next((layer for layer, role in found if role.stack in self.ids_of(self.stack)), None)

    @property
    def test_points(self) -> tuple[Points, CavalieriPoints] | None:
        found = self.with_role(CavalieriPoints) if self.has_stack else []
        return next(
            (own for own in reversed(found) if own[1].stack in self.ids_of(self.stack)), None
        )

    @property
    def dendrite_stack(self) -> Voxels | None:
        image = self.image
        return self.objects if image is None or image.ndim != 3 else image

    @property
    def dendrite_paths(self) -> tuple[Points, DendritePaths] | None:
        stack = self.dendrite_stack
        # Two stacks of one shape and voxel size must not share their dendrites.
        here = self.ids_of(self.image) if self.image else set()
        elsewhere = {OTHER_ALIGNMENT, *(layer.id for layer in self.layers)} - here
        for layer, role in reversed(self.with_role(DendritePaths)):
            if stack is None or role.stack_shape is None:
                return layer, role
            fits = role.stack_shape == stack.shape and layer.lies_on(stack)
            if fits and layer.notes.drawn_on not in elsewhere:
                return layer, role
        return None

    @property
    def dendrite_origins(self) -> Points | None:
        paths, found = self.dendrite_paths, self.with_role(DendriteOrigins)
        return next((layer for layer, role in found if paths and role.key == paths[1].key), None)

    @property
    def axons(self) -> tuple[Points, Axons] | None:
        """The work on the chosen image; failing that, on a series that it is a later part of."""
        fitting = [
            (layer, role)
            for layer, role in self.with_role(Axons)
            if self.image_id in role.stacks and self.find(Image, role.stacks[0])
        ]
        return max(fitting, key=lambda own: own[1].stacks[0] == self.image_id, default=None)

    def levels(self, layer: Voxels, depth: int = 0) -> Any:
        """A layer's voxels: as they are held, made again from another's, or from their file."""
        if layer.data is not None:
            return layer.data
        notes, raw = layer.notes, self.find(Image, layer.notes.made_from)
        if raw is None or depth > len(self.layers):
            key = Keyed((layer.id, notes.file), layer)
            return self.memory(_from_file, key, many=True)
        if (recipe := notes.prepared) is not None and recipe.shows and raw.data is None:
            raw = replace(raw, notes=replace(raw.notes, shows=recipe.shows))
        source = full_size(self.levels(raw, depth + 1))
        if recipe is not None:
            return prepare(source, **recipe.arguments).data
        assert notes.shows is not None
        return notes.shows.apply(source)

    def folds(self, stack: Voxels, depth: int = 0) -> Keyed[Array] | None:
        """What the folds that an alignment found hide on a stack, or on a copy made from it."""
        shown, recipe = stack.notes.shows, stack.notes.prepared
        if recipe is None:
            return Keyed(shown.identity, shown.fold_mask()) if shown and shown.folds else None
        if (source := self.find(Image, recipe.stack)) is None or depth > len(self.layers):
            return None
        source = replace(source, notes=replace(source.notes, shows=recipe.shows))
        if (mask := self.folds(source, depth + 1)) is None:
            return None
        arguments = replace(recipe, blur_um=0).arguments
        return Keyed((mask.key, arguments), prepare(mask.value, **arguments).data)

    def pixels(self, layer: Voxels) -> Keyed[Array]:
        try:
            return Keyed((layer.id, layer.version), full_size(self.levels(layer)))
        except StereologyError as error:
            trouble = "is not as it was" if isinstance(error, OtherImageError) else "is missing"
            raise StereologyError(
                f"This needs the image {layer.name!r}, which {trouble}. {error} "
                "Open the sample in the Study dock, and find the image."
            ) from error

    def tissue_box(self, stack: Voxels, progress: Progress | None) -> Box | None:
        if not isinstance(stack, Image):
            return None
        folds = self.folds(stack)
        return tissue_in(self.pixels(stack).value, progress, folds.value if folds else None)

    def runs(self, labels: Labels, progress: Progress | None = None) -> Runs:
        _ = labels.stack_shape
        if labels.problem:
            raise StereologyError(labels.problem)
        return labels.runs or scan(self.pixels(labels).value, progress=progress)

    def measures(self, labels: Labels) -> pd.DataFrame:
        if labels.measures is not None:
            return labels.measures
        return self.memory(_measured, self.runs(labels), labels.spacing_um, many=True)


def bricks_on(stack: Voxels) -> BrickPlan | None:
    plan = stack.notes.bricks
    return plan if plan and plan.shape == stack.shape else None


def _from_file(layer: Keyed[Voxels]) -> Any:
    return saved_voxels(layer.value)


def _measured(runs: Runs, spacing: tuple[float, ...]) -> pd.DataFrame:
    return measure(runs, spacing=spacing)
