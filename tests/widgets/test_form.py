from napari_stereology.study._work.settings import BoutonSettings
from napari_stereology.widgets._parts.form import Form


def test_a_whole_number_from_a_script_does_not_cut_off_typed_decimals(qtbot):
    form = Form(BoutonSettings())
    form.show(BoutonSettings(threshold=3))
    form["threshold"].setValue(2.5)
    form["seed"].setValue(7)
    assert form.value.threshold == 2.5
    assert repr(form.value.seed) == "7"
