"""The manual's walks. Each ends with a study, which a script then works out to the same numbers."""

import headless
import pandas as pd
import pytest
import walks


def assert_a_script_agrees(user, path, *names):
    user.with_path(user.dock("Study").save_as, path)
    headless.assert_as_docks_show(headless.analysed(path)[0], *map(user.dock, names))


@pytest.mark.slow
def test_unaligned_sections_to_a_report(user, tmp_path):
    steps = walks.sections_to_report(user, tmp_path, walks.synthetic_sections, (40, 7, 7))
    assert list(steps)[-1] == "report"
    assert_a_script_agrees(user, tmp_path / "s.stereology", "Counting brick", "Spatial statistics")


@pytest.mark.slow
@pytest.mark.drawn
def test_real_sections_to_a_report(user, tmp_path, data, vnc):
    def open_sections(user):
        user.with_path(user.dock("Alignment").inputs.open_folder, data / "em/vnc/raw")
        return vnc[1], pd.Series(), None

    steps = walks.sections_to_report(user, tmp_path, open_sections, (47.5, 4.6, 4.6))
    assert list(steps)[-1] == "report"
    assert_a_script_agrees(user, tmp_path / "s.stereology", "Counting brick", "Spatial statistics")


@pytest.mark.slow
def test_a_reconstruct_series_to_synapses_per_length(user, tmp_path, data):
    assert list(walks.series_to_synapses_per_length(user, tmp_path, data))[-1] == "counted"
    assert_a_script_agrees(user, tmp_path / "s.stereology", "Counting brick", "Dendrite per length")


@pytest.mark.parametrize(
    "_", ["undrawn", pytest.param("drawn", marks=[pytest.mark.drawn, pytest.mark.slow])]
)
def test_a_time_lapse_to_bouton_turnover(user, tmp_path, _):
    assert list(walks.time_lapse_to_turnover(user, tmp_path))[-1] == "turnover"
    assert_a_script_agrees(user, tmp_path / "s.stereology", "Boutons")
