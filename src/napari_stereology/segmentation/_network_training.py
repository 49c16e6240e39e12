"""Teach the network from a few examples, with the trees as a second opinion."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch.nn import functional

from .._blocks.arrays import Progress
from ._detector import Detector, reads_finely
from ._fields import OBJECT, UNKNOWN, Field, TracedField, fields_of
from ._lesson import Lesson
from ._network import LAYERS, Network, logits
from ._reduced import Reduced

_ROUNDS, _STEPS, _CROPS, _SIDE, _RATE = 4, 200, 16, 48, 0.006
_WORTH_A_LOOK, _LIKELY, _OUTLINE = 0.45, 0.87, 0.52


def with_network(
    trees: Detector, lessons: Sequence[Lesson], rng: np.random.Generator, progress: Progress
) -> Detector:
    pixel_um = trees.pixel_um / (1 + reads_finely(trees.pixel_um, trees.spacing))
    stacks, fields = list[Reduced](), []
    for lesson in lessons:
        median = stacks[0].look.median if stacks else None
        stacks.append(Reduced(lesson.stack.image, lesson.stack.spacing, pixel_um, median))
        fields += fields_of(lesson, stacks[-1], trees, len(lessons), rng)
        progress(0, 1)
    grain = tuple(np.mean([stack.look.grain for stack in stacks], axis=0).tolist())
    return replace(
        trees,
        model=trained_network(fields, rng, progress),
        pixel_um=pixel_um,
        look=replace(stacks[0].look, grain=grain),
        least=_WORTH_A_LOOK,
        likely=_LIKELY,
        outline=_OUTLINE,
        unease=0.0,
    )


class _Layers(torch.nn.Module):
    """With batch normalisation, which the finished network has folded into its weights."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__()
        self.kernels, self.norms = torch.nn.ParameterDict(), torch.nn.ModuleDict()
        for name, (out, into, side) in LAYERS.items():
            first = rng.normal(0, (into * side**2) ** -0.5, (out, into, side, side))
            self.kernels[name] = torch.tensor(first, dtype=torch.float32)
            if name != "score":
                self.norms[name] = torch.nn.BatchNorm2d(out)
        # Objects are rare.
        self.offset = torch.nn.Parameter(torch.tensor([-2.0]))

    def convolve(self, name: str, planes: Any, stride: int) -> Any:
        found = torch.conv2d(planes, self.kernels[name], None, stride, LAYERS[name][2] // 2)
        return found + self.offset if name == "score" else self.norms[name](found)

    def weights(self) -> dict[str, np.ndarray]:
        found = {"score": self.kernels["score"], "score_bias": self.offset}
        for name, module in self.norms.items():
            norm: Any = module
            gain = norm.weight / (norm.running_var + norm.eps).sqrt()
            found[name] = self.kernels[name] * gain[:, None, None, None]
            found[f"{name}_bias"] = norm.bias - gain * norm.running_mean
        return {name: own.detach().numpy().copy() for name, own in found.items()}


def trained_network(
    fields: Sequence[Field | TracedField], rng: np.random.Generator, progress: Progress
) -> Network:
    layers, total = _Layers(rng), _ROUNDS * _STEPS
    is_sideways = any(field.is_isotropic for field in fields)
    optimiser = torch.optim.AdamW(layers.parameters(), _RATE)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, total, pct_start=0.1)
    for step in range(total):
        if step and not step % _STEPS:
            network = Network(layers.weights(), is_sideways)
            for field in (own for own in fields if isinstance(own, Field)):
                field.relabel(network.chances(field.grey, field.is_isotropic))
                progress(step, total)
        planes, targets = (torch.from_numpy(n) for n in _batch(fields, rng))
        planes = planes.contiguous(memory_format=torch.channels_last)
        optimiser.zero_grad()
        _loss(logits(planes, layers.convolve), targets).backward()
        optimiser.step()
        schedule.step()
        progress(step + 1, total)
    return Network(layers.weights(), is_sideways)


def _loss(found: Any, targets: Any) -> Any:
    """Cross-entropy and Dice, over the voxels that are known."""
    is_known, truth = (targets != UNKNOWN).float(), (targets == OBJECT).float()
    entropy = functional.binary_cross_entropy_with_logits(found, truth, is_known)
    chances = found.sigmoid() * is_known
    return entropy + 1 - (2 * (chances * truth).sum() + 1) / (chances.sum() + truth.sum() + 1)


def _batch(
    fields: Sequence[Field | TracedField], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Half of the crops lie on objects, a quarter on what is like them, and the rest anywhere."""
    crops = []
    for n in range(_CROPS):
        places = [(own.objects, own.mistakes, own.objects, ())[n % 4] for own in fields]
        if has_any := [at for at, own in enumerate(places) if len(own)]:
            at = int(rng.choice(has_any))
            field, middle = fields[at], places[at][rng.integers(len(places[at]))]
        else:
            field = fields[int(rng.integers(len(fields)))]
            middle = rng.integers(field.grey.shape)
        crops.append(_crop(field, middle, rng))
    planes, targets = zip(*crops, strict=True)
    return np.array(planes, np.float32), np.array(targets)


def _crop(
    field: Field | TracedField, middle: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Turned, mirrored, stretched and exposed at random."""
    axis = rng.integers(3) if field.is_isotropic else 0
    grey, target = (np.moveaxis(own, axis, 0) for own in (field.grey, field.target))
    z, turn = middle[axis], rng.uniform(0, 2 * np.pi)
    matrix = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    matrix *= np.exp(rng.normal(0, 0.12, 2)) * (1, rng.choice((-1, 1)))
    corner = np.delete(middle, axis) - matrix @ rng.uniform(0.2 * _SIDE, 0.8 * _SIDE, 2)

    def warped(plane: np.ndarray, order: int) -> np.ndarray:
        size = (_SIDE, _SIDE)
        return ndimage.affine_transform(plane, matrix, corner, size, order=order, mode="mirror")

    sections = (z + rng.choice((-1, 1)) * np.array([-1, 0, 1])).clip(0, len(grey) - 1)
    planes = np.array([warped(grey[n], 1) for n in sections])
    planes = planes * np.exp(rng.normal(0, 0.12)) + rng.normal(0, 0.12)
    return planes + rng.normal(0, rng.uniform(0, 0.15), planes.shape), warped(target[z], 0)
