"""The entries of File > Open Sample."""

from typing import Any

from ... import samples
from ...study._work.layers import as_features
from .._bridge.layers import noted


def neuropil() -> list[Any]:
    sample = samples.neuropil()
    placing = {"scale": sample.spacing, "units": ("um",) * 3}
    truth = {
        "name": "True synapses",
        "features": as_features(sample.synapses[["class", "perforated"]]),
        "visible": False,
        "opacity": 0.6,
        # Clicks should make a layer of their own, not add to the answers.
        **noted(on_request=True),
    }
    return [
        (sample.image, placing | {"name": "Neuropil", "contrast_limits": (0, 255)}, "image"),
        (sample.labels, placing | truth, "labels"),
    ]


def unaligned() -> list[Any]:
    sample = samples.unaligned()
    options = {"name": "Raw sections", "scale": sample.spacing, "units": ("um",) * 3}
    return [(sample.image, options | {"contrast_limits": (0, 255)}, "image")]


def spiny_dendrite() -> list[Any]:
    sample = samples.spiny_dendrite()
    placing = {"scale": sample.spacing, "units": ("um",) * 3}
    synapses = {"name": "Synapses", "features": as_features(sample.synapses[["class"]])}
    synapses |= noted(on_request=True)
    return [
        (sample.image, placing | {"name": "Spiny dendrite", "contrast_limits": (0, 255)}, "image"),
        (sample.labels, placing | {"name": "Dendrite", "opacity": 0.25}, "labels"),
        (sample.synapse_labels, placing | synapses, "labels"),
    ]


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
        **noted(on_request=True),
    }
    shown = {"name": "Axons over time", "contrast_limits": (0, 300), "gamma": 0.7}
    shown |= noted(times=("0", "0", "4", "8"))
    return [(sample.image, placing | shown, "image"), (voxels, placing | truth, "points")]
