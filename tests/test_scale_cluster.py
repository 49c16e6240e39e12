"""The commands on a real scheduler, with two worker processes on loopback."""

import os
import socket
import subprocess
import sys
import threading
import time

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from many_stacks import write_table
from scoring import draw_examples

from napari_stereology import StereologyError, alignment, io, objects, samples, study
from napari_stereology._blocks import arrays as _arrays
from napari_stereology._blocks import cluster as _cluster
from napari_stereology.cli import main
from napari_stereology.segmentation import _detector, propose

distributed = pytest.importorskip("distributed")
SPACING = (0.05, 0.01, 0.01)


class Cluster:
    def __init__(self, scheduler, folder):
        self.address, self.scheduler = scheduler.scheduler_address, scheduler.scheduler
        options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        options += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(folder)]
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, *options]
        self._command, self._folder, self.workers = command, folder, []
        for n in range(2):
            self.start_worker(f"w{n}")

    def start_worker(self, name):
        command = [*self._command, "--name", name]
        self.workers.append(subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL))
        return self.workers[-1]

    def blocks_done(self):
        return sum(log[2] == "memory" and "run" in log[0] for log in self.scheduler.transition_log)

    def run(self, *words):
        """A command, which must give the workers something to do."""
        before = self.blocks_done()
        assert main([*map(str, words), "--scheduler", self.address]) == 0
        assert self.blocks_done() > before


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp", **quiet) as local:
        own = Cluster(local, tmp_path_factory.mktemp("workers"))
        try:
            local.wait_for_workers(2, timeout=90)
            yield own
        finally:
            for worker in own.workers:
                worker.kill()
                worker.wait()


def saved(path, data, spacing, **options):
    io.write_stack(path, data, spacing=spacing, **options)
    return path


@pytest.mark.slow
def test_align_and_render(cluster, tmp_path):
    sample = samples.unaligned(shape=(5, 160, 160))
    raw, fit = saved(tmp_path / "raw.zarr", sample.image, SPACING), alignment.align(sample.image)
    cluster.run("align", raw, "-o", tmp_path / "a.zarr")
    cluster.run("render", raw, tmp_path / "a.json", "-o", tmp_path / "b.tif")
    np.testing.assert_array_equal(io.read_alignment(tmp_path / "a.json").transforms, fit.transforms)
    for name in ("a.zarr", "b.tif"):
        np.testing.assert_array_equal(io.read_stack(tmp_path / name).data, fit.apply(sample.image))


def test_search_measure_and_count(cluster, tmp_path, monkeypatch, neuropil, capsys):
    image, spacing = neuropil.image[:16, :256, :256], neuropil.spacing
    examples = draw_examples(neuropil.labels[:16, :256, :256], 0, 2)
    monkeypatch.setattr(_detector, "_TILE", (6, 256, 256))
    expected = propose(image, examples, spacing=spacing).labels()
    assert expected.any()
    expected = np.where(expected > 0, expected + examples.max(), examples)
    # Large score maps are packed.
    monkeypatch.setattr(_arrays, "_MOST_DENSE_VOXELS", 0)
    monkeypatch.setattr(_arrays, "BLOCK_VOXELS", 2**18)
    given = saved(tmp_path / "raw.zarr", image, spacing), saved(tmp_path / "e.tif", examples, None)
    cluster.run("search", *given, "-o", found := tmp_path / "found.zarr")
    np.testing.assert_array_equal(io.read_stack(found).data, expected)
    cluster.run("measure", found, "-o", tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", index_col="label")
    measures = objects.measure(expected, spacing=spacing)
    pd.testing.assert_frame_equal(table[measures.columns], measures, rtol=1e-12, atol=1e-12)
    assert table.index[table["review"].isna()].tolist() == np.unique(examples)[1:].tolist()
    capsys.readouterr()
    cluster.run("count", found, "--include-unreviewed")
    printed = capsys.readouterr().out
    assert main(["count", str(found), "--include-unreviewed"]) == 0
    assert capsys.readouterr().out == printed


def test_a_folder_that_workers_cannot_see_is_not_counted_as_empty(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = zarr.create_array("here.zarr", data=np.ones((2, 4, 4), np.uint8))
    with distributed.Client(cluster.address):
        for stack in (labels, da.from_zarr(labels) * 2):
            with pytest.raises(StereologyError, match="cannot see"):
                objects.scan(stack)
        held = da.ones((2, 4, 4), dtype=np.uint8).persist()
        assert objects.scan(held).voxels.tolist() == [32]


def test_a_study_gives_the_same_numbers_and_outlasts_a_killed_worker(cluster, tmp_path):
    table = write_table(tmp_path)
    expected = study.pool(study.run(study.from_table(table))).samples
    assert main(["study", "new", str(table)]) == 0
    cluster.run("study", "run", path := tmp_path / "samples.stereology")
    pd.testing.assert_frame_equal(study.pool(study.read_study(path)).samples, expected)
    # The extra worker is killed as soon as it has been given a sample.
    third = cluster.start_worker("w2")
    with distributed.Client(cluster.address) as client:
        client.wait_for_workers(3, timeout=60)
        (state,) = [n for n in cluster.scheduler.workers.values() if n.name == "w2"]

        def kill_when_busy():
            while third.poll() is None:
                if any("run" in str(task.key) for task in list(state.processing)):
                    third.kill()
                time.sleep(0.001)

        threading.Thread(target=kill_when_busy, daemon=True).start()
        for _ in range(8):  # The scheduler may happen to give it none.
            whole = study.run(study.from_table(table))
            if third.poll() is not None:
                break
    assert third.wait(5) != 0
    pd.testing.assert_frame_equal(study.pool(whole).samples, expected)


@pytest.mark.slow
def test_a_worker_is_killed_midway(cluster, tmp_path, monkeypatch, neuropil):
    """Last, since it leaves one worker."""
    monkeypatch.setattr(_arrays, "BLOCK_VOXELS", 2**18)
    stored = zarr.create_array(tmp_path / "a.zarr", data=neuropil.labels, chunks=(11, 150, 150))
    marker = str(tmp_path / "killed")

    def fatal_once(block, block_id=None):
        if block_id == (2, 1, 1) and not os.path.exists(marker):
            os.mkdir(marker)
            os.kill(os.getpid(), 9)
        return block

    assert len(_arrays.blocks(stored)) == 36
    labels = da.from_zarr(stored).map_blocks(fatal_once, meta=neuropil.labels[:0])
    with distributed.Client(cluster.address):
        assert _cluster._client_for(labels) is not None
        table = objects.measure(labels, spacing=SPACING)
    assert sorted(worker.poll() is None for worker in cluster.workers[:2]) == [False, True]
    expected = objects.measure(neuropil.labels, spacing=SPACING)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_no_scheduler_or_no_extra(monkeypatch, capsys):
    monkeypatch.setattr(_cluster, "CONNECT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        command = ["count", "a.tif", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}"]
        assert main(command) == 2
        assert "No dask scheduler answers" in capsys.readouterr().err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert main(command) == 2
        assert "napari-stereology[cluster]" in capsys.readouterr().err
