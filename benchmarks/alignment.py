"""Aligning beside pystackreg, and rendering beside scikit-image."""

import numpy as np
from _timing import best_time, report, vnc
from pystackreg import StackReg
from skimage.transform import warp

from napari_stereology.alignment import align
from napari_stereology.samples._unaligned import distort


def aligning(image: np.ndarray) -> None:
    # Small turns, as pystackreg cannot follow large ones. Ours tries every angle regardless.
    raw, _ = distort(image, seed=0, degrees=2, shift_px=20, bend_px=0)
    align(raw[:2])
    ours_s, fit = best_time(lambda: align(raw), 2)
    peer_s, matrices = best_time(
        lambda: StackReg(StackReg.AFFINE).register_stack(raw, suppress_axis_warning=True)
    )
    centre, apart = np.array([512.0, 512.0, 1]), []
    for z in range(len(raw) - 1):
        theirs = (matrices[z + 1] @ np.linalg.inv(matrices[z]) @ centre)[1::-1]
        apart.append(np.linalg.norm(fit.to_source(z + 1, fit.to_aligned(z, centre[:2])) - theirs))
    check = f"Neighbours' centres agree to a median of {np.median(apart):.1f} px."
    report("Align 20×1024×1024, quadratic", ours_s, "pystackreg, affine", peer_s, check)


def rendering(image: np.ndarray) -> None:
    stack = np.tile(image[0], (3, 4))[None, :3000, :4000].copy()
    _, fit = distort(stack, seed=0, degrees=10)
    ours_s, ours = best_time(lambda: np.asarray(fit.apply(stack)[0]), 5)
    peer_s, theirs = best_time(
        lambda: warp(
            stack[0], lambda xy: fit.to_source(0, xy[:, ::-1])[:, ::-1], preserve_range=True
        ),
        2,
    )
    check = f"{np.mean(np.abs(ours - theirs) <= 0.51):.1%} of pixels agree."
    report("Render 3000×4000", ours_s, "skimage.transform.warp", peer_s, check)


if __name__ == "__main__":
    sections = vnc()[0]
    aligning(sections)
    rendering(sections)
