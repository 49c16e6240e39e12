"""File > Open Sample > Axons over time."""

from typing import Any

from ... import samples
from .._model.layers import NOTES


def time_lapse() -> list[Any]:
    sample = samples.time_lapse()
    placing = {
        "scale": (1, *sample.spacing),
        "units": ("pixel", "um", "um", "um"),
        "axis_labels": ("time", "z", "y", "x"),
    }
    present = sample.boutons[sample.boutons["brightness"] > 0]
    voxels = present[["time", "z_um", "y_um", "x_um"]].to_numpy() / placing["scale"]
    truth = {
        "name": "True boutons",
        "features": present[["brightness", "fate"]].reset_index(drop=True),
        "visible": False,
        "size": 3,
        "metadata": {NOTES: {"on_request": True}},
    }
    shown = {"name": "Axons over time", "contrast_limits": (0, 300), "gamma": 0.7}
    return [(sample.image, placing | shown, "image"), (voxels, placing | truth, "points")]
