"""Chunked work gives what work in memory gives, and exports resume."""

import shutil
from functools import partial

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_stereology import StereologyError, alignment, counting, io, objects
from napari_stereology._blocks import arrays as _arrays
from napari_stereology._blocks import lazy as _lazy
from napari_stereology._blocks.arrays import in_threads, read
from napari_stereology._blocks.blur import blur
from napari_stereology._blocks.chunks import packed_zeros
from napari_stereology.io._stacks import tiff as _tiff
from napari_stereology.objects._drawing import fill, lazy_labels
from napari_stereology.objects._runs import alike, rescan
from napari_stereology.segmentation import grow

SPACING, SHAPE = (0.05, 0.01, 0.01), (7, 18, 23)
seeds, ends = st.integers(0, 10**6), st.none() | st.integers(-9, 25)
chunkings = st.tuples(st.integers(2, 7), st.integers(5, 18), st.integers(3, 23))
STORES = [zarr.array, partial(zarr.array, zarr_format=2), da.from_array]


def blobs(seed, step=1):
    """Objects that touch each other, lie in several pieces and cross any chunk's edge."""
    rng = np.random.default_rng(seed)
    coarse = rng.integers(0, 9, (4, 6, 5), np.uint64) * (rng.random((4, 6, 5)) < 0.5)
    labels = ndimage.zoom(coarse, np.divide(SHAPE, coarse.shape), order=0)
    return labels * (rng.random(SHAPE) < 0.95) * np.uint64(step)


@settings(max_examples=15)
@given(seeds, chunkings, st.sampled_from([1, 2**60]), st.sampled_from(STORES))
def test_chunks_change_no_measure_or_count(seed, chunks, step, chunked):
    labels, brick = blobs(seed, step), counting.default_brick(SHAPE, spacing=SPACING)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_arrays, "BLOCK_VOXELS", int(np.prod(chunks)))
        stored = chunked(labels, chunks=chunks)
        assert len(_arrays.blocks(stored)) == np.prod(np.ceil(np.divide(SHAPE, chunks)))
        runs = objects.scan(stored)
    np.testing.assert_array_equal(read(lazy_labels(runs), np.s_[:]), labels)
    tables = (objects.measure(given, spacing=SPACING) for given in (runs, labels))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    for method in ("brick", "disector", "fractional", "fractional_sections"):
        a, b = (counting.count(n, brick, spacing=SPACING, method=method) for n in (runs, labels))
        pd.testing.assert_series_equal(a.weights, b.weights, check_exact=True)


@given(seeds, st.sampled_from([1, 2**60]))
def test_runs_after_edits_are_those_of_a_fresh_scan(seed, step):
    labels, rng = blobs(seed, step), np.random.default_rng(seed)
    runs, before, boxes = objects.scan(labels), labels.copy(), []
    for n in range(3):
        boxes.append(box := tuple(slice(*np.sort(rng.integers(0, side + 2, 2))) for side in SHAPE))
        labels[box] = blobs(seed + n, step)[box] * np.uint64(n)
    runs, changed = rescan(runs, labels, boxes)
    fresh = objects.scan(labels)
    assert alike(runs, fresh)
    np.testing.assert_array_equal(runs.boxes, fresh.boxes)
    assert changed >= {*before[before != labels].tolist(), *labels[before != labels].tolist()} - {0}


@given(st.lists(st.integers(-7, 6) | st.builds(slice, ends, ends), min_size=1, max_size=3))
def test_a_lazy_stack_is_read_as_numpy_reads_it(key):
    labels = blobs(0)
    lazy = _lazy.lazy_sections(labels.__getitem__, SHAPE, labels.dtype)
    assert _arrays.stored_behind(lazy) is not None
    np.testing.assert_array_equal(read(lazy, tuple(key)), labels[tuple(key)], strict=True)
    packed = zarr.array(labels, chunks=(2, 3, 4), zarr_format=2)
    np.testing.assert_array_equal(read(packed, tuple(key)), labels[tuple(key)], strict=True)
    np.testing.assert_array_equal(read(lazy + 1, 2), labels[2] + 1)


@settings(max_examples=15)
@given(seeds, chunkings)
def test_zarr_reads_what_is_written_past_it(seed, chunks):
    first, second = blobs(seed), blobs(seed + 1) * np.uint64(9)
    labels = packed_zeros(SHAPE, (1 + seed % 2, *chunks[1:]), np.uint32)
    labels[2:] = first[2:]
    fill(labels, objects.scan(first))
    fill(labels, objects.scan(second))
    np.testing.assert_array_equal(labels[:], np.where(first > 0, first, second))
    fill(labels, objects.scan(second), erase=True)
    np.testing.assert_array_equal(labels[:], first)


@settings(max_examples=20)
@given(seeds, st.sampled_from([np.uint8, np.float64]), st.sampled_from(["dark", "bright"]))
def test_an_object_grown_in_patches_is_that_of_the_whole_image_blurred(seed, dtype, polarity):
    rng, spacing = np.random.default_rng(seed), (0.03, 0.008, 0.008)
    image = rng.integers(1, 255, (6, 70, 110)).astype(dtype)
    click, sign = rng.integers(0, image.shape), 1 if polarity == "dark" else -1
    region = grow(image, click, spacing=spacing, polarity=polarity, tolerance=3, max_size_um=5)
    assume(not region._grower.clean)
    grey = sign * blur(image, 0.02 / np.array(spacing))
    found = np.zeros(image.shape, bool)
    found[region.indices] = True
    # The two blurs round differently.
    fewest, most = (ndimage.label(grey <= grey[region.seed] + t)[0] for t in (2.999, 3.001))
    assert found[fewest == fewest[region.seed]].all()
    assert not found[most != most[region.seed]].any()


def test_a_deep_chunk_is_unpacked_once_for_all_its_sections(tmp_path):
    image, seen = blobs(1).astype(np.uint8), []
    stack = da.from_array(image, (4, -1, -1)).map_blocks(
        lambda block: seen.append(block.shape) or block, meta=image[:0]
    )
    aligned = alignment.Alignment.unaligned(stack).apply(stack)
    seen.clear()
    io.write_stack(tmp_path / "a.tif", aligned, spacing=None)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), image)
    assert len(seen) == 2


def test_kernels_bear_many_callers_at_once():
    stacks = [np.tile(blobs(seed), (2, 6, 6)) for seed in range(4)] * 3
    alone = [objects.measure(labels, spacing=SPACING) for labels in stacks]
    with dask.config.set(num_workers=6):
        together = list(in_threads(lambda n: objects.measure(n, spacing=SPACING), stacks))
    assert all(a.equals(b) for a, b in zip(alone, together, strict=True))


def test_a_stack_that_has_gone_is_not_read_as_empty(tmp_path):
    io.write_stack(tmp_path / "a.zarr", blobs(0), spacing=SPACING)
    labels = io.read_stack(tmp_path / "a.zarr").data
    shutil.rmtree(tmp_path / "a.zarr")
    with pytest.raises(StereologyError, match="cannot be opened"):
        objects.scan(labels)


IMAGE = np.random.default_rng(0).integers(1, 255, (12, 20, 30), np.uint8)


def interrupted(path, data, sections=8):
    def progress(done, total):
        if done > sections:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        io.write_stack(path, data, spacing=SPACING, progress=progress)


def finished(path, data):
    io.write_stack(path, data, spacing=SPACING)
    assert not list(path.parent.glob("*partial*"))
    stack = io.read_stack(path)
    assert stack.spacing == SPACING
    return np.asarray(stack.data)


def shifted(path, pixels=0):
    """A file opened anew, as by another process, and moved along its rows."""
    raw = io.read_stack(path).data
    fit = alignment.Alignment.unaligned(raw)
    fit.transforms[:, 1, 0] = pixels
    return fit.apply(raw)


@pytest.mark.parametrize("name", ["a.ome.zarr", "a.ome.tif", "a.mha", "a.mhd"])
def test_an_export_resumes_and_never_looks_complete(tmp_path, monkeypatch, name):
    tifffile.imwrite(raw := tmp_path / "raw.tif", IMAGE)
    interrupted(tmp_path / name, shifted(raw))
    (unfinished,) = set(tmp_path.iterdir()) - {raw}
    with pytest.raises(StereologyError, match="interrupted"):
        io.read_stack(unfinished)
    # Not even if someone digs it out and gives it its name.
    (inner,) = unfinished.glob("*/stack")
    (copy := tmp_path / "dug").mkdir()
    (shutil.copytree if inner.is_dir() else shutil.copy)(inner, copy / name)
    with pytest.raises(StereologyError):
        io.read_stack(copy / name)
    data, sections, load = shifted(raw), set(), _tiff.Pages.__call__
    with monkeypatch.context() as patch:
        patch.setattr(_tiff.Pages, "__call__", lambda p, z, w: sections.add(z) or load(p, z, w))
        io.write_stack(tmp_path / name, data, spacing=SPACING)
    assert sections - {0} == {8, 9, 10, 11}
    assert not unfinished.exists()
    np.testing.assert_array_equal(io.read_stack(tmp_path / name).data, IMAGE)


@pytest.mark.parametrize("name", ["a.zarr", "a.tif"])
def test_an_export_keeps_nothing_that_has_changed_since(tmp_path, name):
    path, raw, edited = tmp_path / name, tmp_path / "raw.zarr", IMAGE.copy()
    edited[2, 3, 4] = 0
    interrupted(path, IMAGE)
    np.testing.assert_array_equal(finished(path, edited), edited)
    io.write_stack(raw, IMAGE, spacing=None)
    interrupted(path, shifted(raw))
    np.testing.assert_array_equal(io.read_stack(path).data, edited)
    np.testing.assert_array_equal(finished(path, shifted(raw, 2))[..., :-2], IMAGE[..., 2:])
    interrupted(path, shifted(raw))
    zarr.open_array(raw / "0")[2] = edited[2]
    np.testing.assert_array_equal(finished(path, shifted(raw)), edited)


@pytest.mark.parametrize("table", [None, pd.DataFrame()])
def test_zarr_itself_reads_an_export_of_several_chunks(tmp_path, table):
    labels = np.zeros((2, 1030, 1100), np.uint16)
    labels[0, 1000:, 900:], labels[1, 5, 7] = np.arange(200), 9
    io.write_stack(tmp_path / "a.zarr", labels, spacing=SPACING, objects=table)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "a.zarr/0")[:], labels)
    assert alike(objects.scan(io.read_stack(tmp_path / "a.zarr").data), objects.scan(labels))


def test_sections_that_a_power_cut_lost_are_written_again(tmp_path):
    tifffile.imwrite(raw := tmp_path / "raw.tif", IMAGE)
    interrupted(tmp_path / "a.zarr", shifted(raw))
    (level,) = tmp_path.glob("a.zarr.partial/*/stack/0")
    shutil.rmtree(level / "3")
    (level / "5/0/0").write_bytes(b"cut")
    np.testing.assert_array_equal(finished(tmp_path / "a.zarr", shifted(raw)), IMAGE)
