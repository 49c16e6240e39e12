"""Align a whole series: match neighbours, bridge bad sections, and solve the chain."""

from dataclasses import replace

import numpy as np

from .._blocks.arrays import Array, Progress
from .._common.errors import StereologyError
from . import _transform as tf
from ._chain import solve_chain, steady_drift
from ._geometry import BLANK, FOLDED, LOST
from ._linking import Chain, link_sections, twins, unfold_sections
from ._matching import Matcher
from ._sections import section_shapes
from ._series import Alignment

_SMALLEST_SIDE = 32


def align(
    stack: Array,
    *,
    model: str = "quadratic",
    reference: int | None = None,
    earlier: Alignment | None = None,
    frame: str = "first",
    drift: bool = False,
    unfold: bool = True,
    progress: Progress | None = None,
) -> Alignment:
    """Align serial sections, holding only a few at a time.

    Parameters
    ----------
    stack : array of shape (Z, Y, X), or a list of 2D sections of any sizes
    model : "translation", "rigid", "affine" or "quadratic"
        With any but the first, sections may be turned by any angle.
    reference : int, optional
        A section that stays exactly as it is, and so lends the series its own distortion.
        By default the sections keep their size and shape on average, and the first its pose.
    earlier : Alignment, optional
        Its locked sections keep their transforms, and the others are aligned to them. Its order
        of sections holds, and so do its flips and its lost sections.
    frame : "first" or "all"
        The frame of the first section, which may cut others off, or one that holds them all.
    drift : bool
        With "translation", remove a steady drift too, and not only the jitter about it. Structures
        that run at a slant look like such a drift, and removing that shears the tissue.
    unfold : bool
        Align the two sides of a fold or tear each on its own. "translation" never does.
    """
    tf.check_model(model)
    if frame not in ("first", "all"):
        raise StereologyError(f"The frame must be 'first' or 'all', not {frame!r}.")
    plan = earlier or Alignment.unaligned(stack)
    plan.check_fits(shapes := section_shapes(stack))
    plan = replace(plan, source_shapes=shapes)
    _check_series(plan, reference)
    matcher, remarks = _matched(stack, plan, model, progress)
    chain = link_sections(matcher)
    if unfold and model != "translation" and unfold_sections(matcher, chain):
        chain = link_sections(matcher)
    found = _solved(matcher, chain, plan, reference)
    found = _with_steady_drift(found, drift, reference) if model == "translation" else found
    found = replace(found, remarks=(*remarks, *found.remarks))
    found = _around_locks(_with_neighbours(_face_down(found, plan), plan, reference), plan)
    return found.holding_all() if frame == "all" else found


def _check_series(plan: Alignment, reference: int | None) -> None:
    if len(plan) < 2:
        raise StereologyError("A single section has nothing to align to. Open the whole series.")
    if np.min(plan.source_shapes) < _SMALLEST_SIDE:
        raise StereologyError(
            f"Sections must be at least {_SMALLEST_SIDE} pixels on each side to be matched. "
            "Align them before cropping, or by hand."
        )
    if reference is not None and not 0 <= reference < len(plan):
        raise StereologyError(f"The reference must be a section from 0 to {len(plan) - 1}.")


def _matched(
    stack: Array, plan: Alignment, model: str, progress: Progress | None
) -> tuple[Matcher, tuple[str, ...]]:
    """Tissue that runs straight through looks like a fixed pattern, but leaves nothing to match."""
    plain = Matcher(stack, plan, model, progress)
    plain.match_neighbours()
    if (pattern := plain.fixed_pattern()) is None:
        return plain, ()
    cleared = Matcher(stack, plan, model, progress, pattern)
    cleared.match_neighbours()
    seen = "All sections show the same pattern in the same place"
    if cleared.matched < plain.matched:
        return plain, (f"{seen}. If that is the detector's and not the tissue's, it hides drift.",)
    return cleared, (f"{seen}, as from the detector. It was left out of the matching.",)


def _solved(matcher: Matcher, chain: Chain, plan: Alignment, reference: int | None) -> Alignment:
    shape, model = tuple(np.max(plan.source_shapes, axis=0).tolist()), matcher.model
    sound = np.array([z not in chain.reasons for z in range(len(plan))])
    transforms = solve_chain(chain.links, sound if sound.any() else ~sound, shape, reference)
    if model != "quadratic":
        points = tf.grid(shape)
        transforms = np.array([tf.fit(points, tf.apply(t, points), model) for t in transforms])
    if reference is not None:
        transforms[reference] = tf.IDENTITY
    reasons = twins(matcher, chain) | chain.reasons | dict.fromkeys(matcher.folds, FOLDED)
    reasons |= {z: LOST for z, reason in plan.reasons.items() if reason == LOST}
    return replace(
        plan,
        transforms=transforms,
        shape=shape,
        model=model,
        quality=chain.quality,
        reasons=reasons,
        folds=matcher.folds,
        remarks=(),
    )


def _with_steady_drift(fit: Alignment, remove: bool, reference: int | None) -> Alignment:
    step = steady_drift(fit.transforms[:, :, 0])
    if step is None or np.hypot(*step) * len(fit) < 1:
        return fit
    drift = f"A steady drift of {np.hypot(*step):.2g} pixels a section"
    if remove:
        remark = f"{drift} was removed. If structures run at a slant, that has sheared the tissue."
        return replace(fit, remarks=(remark,))
    transforms = fit.transforms.copy()
    transforms[:, :, 0] -= (np.arange(len(fit)) - (reference or 0))[:, None] * step
    remark = (
        f"{drift} was left, as structures that run at a slant look the same. If the stage did "
        "drift, align again with 'Remove steady drift'."
    )
    return replace(fit, transforms=transforms, remarks=(remark,))


def _face_down(fit: Alignment, plan: Alignment) -> Alignment:
    """Flipped sections were matched in the mirror."""
    transforms, folds = fit.transforms.copy(), dict(fit.folds)
    for z in filter(plan.is_flipped, range(len(fit))):
        transforms[z] = tf.mirrored(transforms[z], fit.source_shape(z))
        if z in folds:
            folds[z] = folds[z].mirrored()
    return replace(fit, transforms=transforms, folds=folds)


def _with_neighbours(fresh: Alignment, earlier: Alignment, reference: int | None) -> Alignment:
    """A section without an image moves as a sound neighbour does, to keep its tracings in place."""
    unseen = {z for z, why in fresh.reasons.items() if why in (BLANK, LOST)}
    flagged, transforms = {*fresh.reasons, *earlier.reasons}, fresh.transforms.copy()
    for z in unseen - {reference}:
        near = min({*range(len(fresh))} - unseen, key=lambda n: (n in flagged, abs(n - z), n))
        move = tf.between(earlier.transforms[near], fresh.transforms[near], fresh.shape)
        transforms[z] = tf.compose(earlier.transforms[z], move, fresh.shape)
    folds = {z: fold for z, fold in earlier.folds.items() if z in unseen}
    return replace(fresh, transforms=transforms, folds={**fresh.folds, **folds})


def _around_locks(fresh: Alignment, earlier: Alignment) -> Alignment:
    """Move each stretch of sections so that the locked one before it lies where it did."""
    locks, transforms = sorted(earlier.locked), fresh.transforms.copy()
    shape = earlier.shape if locks else fresh.shape
    for n, lock in enumerate(locks):
        correction = tf.between(fresh.transforms[lock], earlier.transforms[lock], shape)
        for z in range(lock if n else 0, [*locks, len(fresh)][n + 1]):
            transforms[z] = tf.compose(transforms[z], correction, shape)
        transforms[lock] = earlier.transforms[lock]
    folds = {z: fold for z, fold in fresh.folds.items() if z not in locks}
    folds |= {z: fold for z, fold in earlier.folds.items() if z in locks}
    return replace(fresh, transforms=transforms, shape=shape, folds=folds)
