"""Growing, measuring and counting, on 250×1536×2048 voxels with 500 objects."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from _timing import Row, Run, measured
from _volume import DARK, LIGHT, SHAPE, SPACING, in_memory, lazy_image, middle, synapses
from scipy import ndimage

from napari_stereology import counting, objects, segmentation
from napari_stereology._blocks.arrays import in_threads
from napari_stereology.objects._drawing import lazy_labels
from napari_stereology.objects._runs import rescan

BRICK = counting.default_brick(SHAPE, spacing=SPACING)
count = partial(counting.count, spacing=SPACING)


@cache
def labels() -> np.ndarray:
    """As uint32, which the dock makes."""
    return in_memory(lazy_labels(synapses()))


def grow() -> Iterator[Row]:
    from skimage.segmentation import flood

    runs, tolerance, ours, theirs, same = synapses(), (LIGHT - DARK) // 2, [], [], []
    image, seeds = in_memory(lazy_image(runs, noise=12)), [middle(runs, n) for n in range(1, 9)]
    segmentation.grow(image, seeds[0], spacing=SPACING)
    for seed in seeds:
        work = partial(segmentation.grow, image, seed, spacing=SPACING, tolerance=tolerance)
        ours.append(measured(work, 5))
        peer = measured(partial(flood, image, seed, connectivity=1, tolerance=tolerance), 2)
        indices = ours[-1].result.indices
        same.append(peer.result[indices].all() and np.count_nonzero(peer.result) == len(indices[0]))
        theirs.append(Run(peer.seconds, peer.peak_bytes))
    peer, answers = "`skimage.segmentation.flood`", f"The same voxels for {sum(same)} of 8 objects"
    yield Row("Grow one object", Run.mean(ours), peer, Run.mean(theirs), 150, all(same), answers)
    image, ours, overlaps = in_memory(lazy_image(runs, noise=70)), [], []
    for label, seed in enumerate(seeds, start=1):
        ours.append(measured(partial(segmentation.grow, image, seed, spacing=SPACING), 5))
        found, true = (
            np.ravel_multi_index(n, SHAPE) for n in (ours[-1].result.indices, runs.indices(label))
        )
        overlaps.append(2 * len(np.intersect1d(found, true)) / (len(found) + len(true)))
    job = "The same in heavy noise, with a blur and a tolerance of its own choice"
    answers = f"Dice {np.mean(overlaps):.2f} with the true objects"
    yield Row(
        job, Run.mean(ours), "The fill above", Run.mean(theirs), None, min(overlaps) > 0.7, answers
    )


def measure() -> Iterator[Row]:
    import SimpleITK as sitk

    stack, shapes = labels(), sitk.LabelShapeStatisticsImageFilter()
    ours = measured(partial(objects.measure, stack, spacing=SPACING), 6)
    image = sitk.GetImageFromArray(stack)
    image.SetSpacing(SPACING[::-1])
    shapes.ComputeFeretDiameterOn()
    shapes.ComputePerimeterOff()  # Ours has none either.
    theirs = measured(partial(shapes.Execute, image))
    del image
    expected = [
        (shapes.GetPhysicalSize(n), shapes.GetFeretDiameter(n), *shapes.GetCentroid(n))
        for n in shapes.GetLabels()
    ]
    gap = np.abs(
        ours.result[["volume_um3", "feret_um", "x_um", "y_um", "z_um"]].to_numpy() / expected - 1
    )
    answers = f"Volume, centroid and Feret differ by {gap.max(axis=None):.0g} at most"
    job, agree = "Measure all objects, with Feret diameter", gap.max(axis=None) < 1e-9
    yield Row(job, ours, "SimpleITK shape statistics", theirs, 10, agree, answers)
    plain = measured(lambda: max(in_threads(np.max, np.array_split(stack, 50))), 6)
    agree, peer = plain.result == ours.result.index.max(), "One read: `numpy.max` on all cores"
    yield Row("The same", ours, peer, plain, None, agree, "The same highest label")


def _by_the_rule(stack: np.ndarray, boxes: list, brick: counting.Brick) -> int:
    """An object counts if it meets the brick and none of the space that follows it."""
    start, stop = np.ceil(np.divide([brick.start, brick.stop], SPACING) - 1e-6).astype(int)
    total = 0
    for label, box in enumerate(boxes, start=1):
        voxels = np.argwhere(stack[box] == label) + np.array([side.start for side in box])
        inside, past = ((voxels >= start) & (voxels < stop)).T, (voxels >= stop).T
        later = past[0] | inside[0] & (past[1] | inside[1] & past[2])
        total += inside.all(axis=0).any() and not later.any()
    return int(total)


def count_in_brick() -> Iterator[Row]:
    stack = labels()
    ours, theirs = (
        measured(partial(count, stack, BRICK), 6),
        measured(lambda: ndimage.find_objects(stack), 2),
    )
    expected = _by_the_rule(stack, theirs.result, BRICK)
    answers = (
        f"{ours.result.count:g} objects; the rule in numpy, on the peer's boxes, gives {expected}"
    )
    job, peer = "Count in a brick, from labels", "`scipy.ndimage.find_objects` alone"
    yield Row(job, ours, peer, theirs, 10, ours.result.count == expected, answers)


def recount() -> Iterator[Row]:
    stack, peer = labels(), "Our own first count"
    first, runs = measured(partial(count, stack, BRICK), 6), objects.scan(stack)
    moved = counting.Brick(np.add(BRICK.start, 0.2), np.add(BRICK.stop, 0.1))

    def row(job: str, again: Run, brick: counting.Brick) -> Row:
        agree = again.result.weights.equals(count(stack, brick).weights)
        agree &= again.result.count != first.result.count
        return Row(job, again, peer, first, 20, agree, "The weights of a count from scratch")

    yield row("Recount after moving the brick", measured(partial(count, runs, moved), 10), moved)
    # Half of an object that counts becomes an object of its own.
    label = first.result.weights.idxmax()
    box, voxels = runs.crop(label)[1], tuple(a[: len(a) // 2] for a in runs.indices(label))
    stack[voxels] = runs.values.max() + 1
    edited = measured(lambda: count(rescan(runs, stack, [box])[0], BRICK), 10)
    yield row("Recount after editing one object", edited, BRICK)
    stack[voxels] = label
