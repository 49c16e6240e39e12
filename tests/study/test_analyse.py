"""Saved studies, worked out again from their work alone. Release 97e7cf9 saved version 1."""

import shutil
from dataclasses import replace
from pathlib import Path

import headless
import numpy as np
import pytest

from napari_stereology import StereologyError, study
from napari_stereology.cli import main
from napari_stereology.study import _analyse
from napari_stereology.study._work.settings import CountSettings

HERE = Path(__file__).parent
#: By sample: the findings that a later version has corrected.
WEIGHED = {"boutons", "turnover"}
CORRECTED = {"axons": WEIGHED, "boutons": WEIGHED, "corrected": {"audit", "spatial"}}


@pytest.fixture(scope="module")
def saved():
    return study.read_study(HERE / "v1_settings.stereology")


def only(whole, name):
    return replace(whole, samples=tuple(n for n in whole.samples if n.name == name))


@pytest.mark.parametrize("name", ["v1", "v1_settings", "v2"])
def test_a_saved_study_gives_the_numbers_that_its_docks_gave(name):
    whole = study.read_study(path := HERE / f"{name}.stereology")
    for sample, found in zip(whole.samples, headless.analysed(path), strict=True):
        assert set(found) - {"sizes", "preparation"} == set(sample.findings)
        for kind in set(sample.findings) - (
            CORRECTED.get(sample.name, set()) if name != "v2" else set()
        ):
            for old in sample.findings[kind].measures:
                expected = [old.value, *(old.interval or ())]
                # The lengths of axons were saved with their jitter in z, which is now taken out.
                rtol = 1e-2 if kind in WEIGHED else 1e-7
                np.testing.assert_allclose(found[kind][old.quantity], expected, rtol, err_msg=kind)


def test_a_corrected_result_differs_and_says_so(saved, tmp_path):
    study.write_study(path := tmp_path / "again.stereology", study.analyse(saved))
    whole = study.analyse(study.read_study(path))
    for before, sample in zip(saved.samples, whole.samples, strict=True):
        differing = {
            kind
            for kind, own in sample.findings.items()
            if any("differs from the saved" in warning for warning in own.warnings)
        }
        assert differing == CORRECTED.get(sample.name, set())
        for kind, own in before.findings.items():
            assert list(own.tables) == list(sample.findings[kind].tables)
    audit, count = (whole.samples[-1].findings[n].measures[0] for n in ("audit", "count"))
    assert audit.value == pytest.approx(count.value), "nothing was corrected, in the same space"
    assert "boutons, corrected differ" in " ".join(study.pool(whole).warnings)


def test_a_missing_image_stops_only_what_needs_its_pixels(saved, tmp_path, capsys):
    whole = study.read_study(shutil.copy(HERE / "v1_settings.stereology", tmp_path))
    whole = replace(whole, samples=whole.samples[:2])
    masks, design = (sample.findings for sample in study.analyse(whole).samples)
    # Only the first follows the empty borders.
    assert {kind for kind, own in masks.items() if own.problem} == {"count", "audit", "sizes"}
    assert "v1_settings.ome.tif" in masks["count"].problem
    assert whole.samples[0].findings["count"].summary in masks["count"].warnings[0]
    # Worked out here, as the last digits of the saved lengths are those of another processor.
    (with_image,) = study.analyse(only(saved, "masks")).samples
    assert not with_image.findings["count"].problem
    assert masks["dendrite"].measures == with_image.findings["dendrite"].measures
    assert design["count"].measures[0].value == whole.samples[1].findings["count"].measures[0].value
    study.write_study(path := tmp_path / "two.stereology", whole)
    assert not main(["report", str(path)])
    assert "masks could not be worked out" in capsys.readouterr().err
    assert "which is missing" in path.with_suffix(".html").read_text("utf-8")


def test_a_fault_in_one_analysis_leaves_the_others(saved, monkeypatch):
    monkeypatch.setitem(_analyse.ANALYSES, "count", ("Count", lambda *_: 1 / 0))
    found = study.analyse(only(saved, "masks")).samples[0].findings
    assert "ZeroDivisionError" in found["count"].problem
    assert found["audit"].measures
    assert found["dendrite"].measures


def test_damaged_work_and_no_work(saved):
    good, own = only(saved, "dendrite").samples[0], {"mine": study.Finding("Mine", "", "")}
    samples = (replace(good, work=good.work[:200]), study.Sample("typed", findings=own), good)
    cut, typed, whole = study.analyse(study.Study(samples)).samples
    assert "damaged" in cut.findings["dendrite"].problem
    assert typed.findings == own
    assert whole.findings["dendrite"].measures


def test_choices_are_saved_by_name(saved):
    assert only(saved, "masks").samples[0].read_work().stack.notes.counting.method == "fractional"
    with pytest.raises(StereologyError, match="no choice of method"):
        CountSettings(method=2)
