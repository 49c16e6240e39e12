"""Whatever is done in whatever order, the docks show what a script works out from the file."""

import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from napari_stereology import StereologyError, study
from napari_stereology.spatial._distance import CORRECTED
from napari_stereology.widgets._bridge.session import session_of

SHAPE, PLACED = (10, 80, 80), {"scale": (0.05, 0.02, 0.02), "units": "um"}
DOCKS = ("Counting brick", "Spatial statistics", "Dendrite per length", "Study")


class Person:
    """Each step takes a random generator, and may be refused with a message."""

    def __init__(self, user, folder):
        self.user, self.viewer, self.path = user, user.viewer, folder / "s.stereology"
        self.session, self.docks = session_of(user.viewer), {}
        self.study = self.front("Study").open_study

    def front(self, name):
        self.docks[name] = self.user.dock(name)
        return self.docks[name]

    def add_sample(self, rng):
        labels, somata = np.zeros(SHAPE, np.uint8), np.zeros(SHAPE, np.uint8)
        for n, (z, y, x) in enumerate(rng.integers(1, (8, 76, 76), (70, 3)), start=1):
            labels[z : z + 2, y : y + 2, x : x + 3] = n
        somata[:, 20:35] = labels[:, 20:35] == 0
        self.viewer.add_image(rng.integers(50, 200, SHAPE, np.uint8), name="stack", **PLACED)
        self.viewer.add_labels(labels, name="synapses", **PLACED)
        self.viewer.add_labels(somata, name="somata", **PLACED)
        self.study.answering.answer("New sample")
        self.front("Counting brick")
        self.front("Spatial statistics").tabs.setCurrentIndex(2)
        self.user.press(self.docks["Spatial statistics"].tabs.run["Nearest"])

    def paint(self, rng):
        if (layer := self.session.labels) is not None:
            layer.brush_size = 3
            layer.paint(rng.integers(2, (8, 70, 70)), int(rng.integers(0, 90)))

    def classify(self, rng):
        values = [{"class": "symmetric"}, {"review": "proposed"}][rng.integers(2)]
        self.session.need_objects().annotate(rng.choice(70, 9, replace=False) + 1, **values)

    def move_brick(self, rng):
        self.front("Counting brick").placing.margins[0][1].setValue(rng.uniform(0.1, 0.5))

    def choose(self, rng):
        options = self.front("Counting brick").options
        box = [options.space["mask"], options.counting["method"]][rng.integers(2)]
        box.setCurrentIndex(
            rng.choice([n for n in range(box.count()) if box.itemText(n) != "synapses"])
        )

    def shrink(self, rng):
        calibration = self.front("Counting brick").inputs.calibration
        calibration.shrinkage[rng.integers(3)].setValue(round(rng.uniform(0.7, 1), 2))
        calibration.apply.click()

    def audit(self, rng):
        panel = self.front("Counting brick").auditing
        panel.tile_um.setValue(0.5)
        for button in (panel.start, *[panel.done] * 3):
            button.click()
            self.user.settle()

    def trace(self, rng):
        dock = self.front("Dendrite per length")
        dock.adding.trace.click()
        for point in rng.uniform(1, (9, 79, 79), (2, 3)) if dock.tracings.paths else ():
            dock.tracings.paths.add(point)
            dock.tracings.origins.add(point + 1)

    def delete_a_layer(self, rng):
        if own := self.session.layers(object):
            self.viewer.layers.remove(own[rng.integers(len(own))])

    def undo(self, rng):
        for _ in range(rng.integers(1, 3)):
            self.session.history.undo()

    def redo(self, rng):
        self.session.history.redo()

    def switch(self, rng):
        self.study.switch(int(rng.integers(len(self.study.study.samples))))

    def reopen(self, rng):
        self.save()
        self.study.open(self.path)

    def open_or_close_a_dock(self, rng):
        name = DOCKS[rng.integers(len(DOCKS))]
        self.user.close(self.docks.pop(name)) if name in self.docks else self.front(name)

    def save(self):
        with self.user.picking(self.path):
            self.study.save()

    def check(self):
        """Against the file, with nothing remembered and no saved finding to go by."""
        shown = self.shown()
        self.save()
        whole = study.read_study(self.path)
        bare = replace(whole.samples[whole.current], findings={})
        found = study.analyse(study.Study((bare,))).samples[0].findings
        values = {n.quantity: n.value for own in found.values() for n in own.measures}
        assert {quantity: values.get(quantity) for quantity in shown} == shown
        saved = whole.samples[whole.current].findings
        np.testing.assert_equal(
            *({k: [*map(vars, n.measures)] for k, n in f.items()} for f in (saved, found))
        )

    def shown(self):
        """By quantity, the number in each open dock, or None where it shows none."""
        shown = {}
        if "Counting brick" in self.docks:
            dock = self.front("Counting brick")
            has_any = dock.result and len(dock.result.weights)
            shown["Density"] = dock.result.density_per_um3 if has_any else None
            dock.tabs.open(dock.auditing)
            self.user.settle()
            shown["Audited density"] = dock.auditing.result and dock.auditing.result.density_per_um3
            dock.tabs.setCurrentIndex(0)
        if "Spatial statistics" in self.docks:
            (dock := self.front("Spatial statistics")).tabs.setCurrentIndex(2)
            self.user.settle()
            shown[CORRECTED] = dock.result and dock.result.measures[0].value
        if "Dendrite per length" in self.docks:
            result = self.front("Dendrite per length").result
            shown["Per length: origins"] = result and result.density_per_um
        if "Study" in self.docks:
            listed = self.front("Study").open_study.sample.findings.values()
            own = {n.quantity: n.value for finding in listed for n in finding.measures}
            assert all(own.get(quantity) == value for quantity, value in shown.items())
        return shown


STEPS = "paint classify move_brick choose shrink audit trace delete_a_layer undo undo redo switch"
STEPS = [*STEPS.split(), "reopen", "open_or_close_a_dock"]


@pytest.mark.slow
def test_the_docks_show_what_a_fresh_analysis_gives(user, tmp_path):
    """One viewer goes through all examples, so a failure is replayed by the steps it prints."""
    person, done = Person(user, tmp_path), []
    for seed in range(2):
        person.add_sample(np.random.default_rng(seed))

    @settings(
        max_examples=int(os.environ.get("STEREOLOGY_ROUNDS", 1)),
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.integers(0, 2**32))
    def take(seed):
        rng = np.random.default_rng(seed)
        for step in map(str, rng.permutation(STEPS)):
            done.append(step)
            print(step)
            with suppress(StereologyError):
                getattr(person, step)(rng)
            user.settle()
            person.check()

    take()
    assert set(done) == set(STEPS)
