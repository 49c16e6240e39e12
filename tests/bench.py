"""Opens files by name in the Count dock, and answers its questions."""

import pytest


def one_quick(first, *others):
    """Each case takes a window for some seconds, so all but the first run with the slow tests."""
    is_many = isinstance(first, tuple) and len(first) > 1
    slow = (pytest.param(*(n if is_many else [n]), marks=pytest.mark.slow) for n in others)
    return [first, *slow]


class Bench:
    def __init__(self, user, files):
        self.user, self.files, self.viewer = user, files, user.viewer
        self.dock = user.dock("Counting brick")
        self.session, self.study = self.dock.session, self.dock.session.open_study

    def open(self, name, *answers):
        inputs = self.user.dock("Counting brick").inputs
        is_labels = name.endswith(("_syn", "somata"))
        with self.user.answering(*answers):
            entry = inputs.open_labels if is_labels else inputs.open_file
            self.user.with_path(entry, self.files / f"{name}.tif")

    def drop(self, *names):
        self.viewer.open([self.files / f"{n}.tif" for n in names], plugin="napari-stereology")
        self.user.settle()

    def answer(self, answer):
        self.user.press(self.user.dock("Counting brick").study.answers[answer])

    def made_here(self, labels):
        objects = self.session.new_labels()
        objects.layer.data = labels
        self.user.settle()
        objects.annotate(objects.runs.labels, outline="clicked")
        return objects

    def calibrate(self, box, value):
        calibration = self.user.dock("Counting brick").inputs.calibration
        calibration.set_open(True)
        self.user.type(getattr(calibration, box)[0], value)
        self.user.press(calibration.apply)

    @property
    def density(self):
        return self.user.dock("Counting brick").result.density_per_um3
