"""Aligning beside pystackreg, and rendering beside scikit-image."""

from collections.abc import Iterator

import numpy as np
from _timing import Row, measured, vnc
from pystackreg import StackReg
from skimage.transform import warp

from napari_stereology.alignment import align
from napari_stereology.samples._unaligned import distort


def aligning() -> Iterator[Row]:
    # Small turns, as pystackreg cannot follow large ones. Ours tries every angle regardless.
    raw, _ = distort(vnc()[0], seed=0, degrees=2, shift_px=20, bend_px=0)
    align(raw[:2])
    ours = measured(lambda: align(raw), 2)
    peer = measured(
        lambda: StackReg(StackReg.AFFINE).register_stack(raw, suppress_axis_warning=True)
    )
    fit, matrices = ours.result, peer.result
    centre, apart = np.array([512.0, 512.0, 1]), []
    for z in range(len(raw) - 1):
        theirs = (matrices[z + 1] @ np.linalg.inv(matrices[z]) @ centre)[1::-1]
        apart.append(np.linalg.norm(fit.to_source(z + 1, fit.to_aligned(z, centre[:2])) - theirs))
    gap = np.median(apart)
    answers = f"Neighbours' centres agree to a median of {gap:.1f} pixels"
    yield Row(
        "Align 20×1024×1024, quadratic", ours, "pystackreg, affine", peer, 10, gap < 4, answers
    )


def rendering() -> Iterator[Row]:
    stack = np.tile(vnc()[0][0], (3, 4))[None, :3000, :4000].copy()
    _, fit = distort(stack, seed=0, degrees=10)
    ours = measured(lambda: np.asarray(fit.apply(stack)[0]), 8)
    peer = measured(
        lambda: warp(
            stack[0], lambda xy: fit.to_source(0, xy[:, ::-1])[:, ::-1], preserve_range=True
        ),
        2,
    )
    share = np.mean(np.abs(ours.result - peer.result) <= 0.51)
    job, answers = "Render an aligned section of 3000×4000", f"{share:.1%} of pixels agree"
    yield Row(job, ours, "`skimage.transform.warp`", peer, 30, share > 0.995, answers)
