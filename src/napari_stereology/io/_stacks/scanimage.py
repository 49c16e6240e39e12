"""ScanImage's TIFFs, whose pages run through channels, repeated frames, slices and volumes."""

import re
from pathlib import Path

import numpy as np
import tifffile

from .stack import NotAStackError, Sides, side_um

_SETTING = re.compile(r"^\s*(?:state|SI|scanimage)\.(\S+?)\s*=\s*(.*?)\s*$", re.M)
_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")


def settings_of(file: tifffile.TiffFile) -> dict[str, str]:
    """Empty for other files, and for those that another program has saved again."""
    page = file.pages.first
    if file.is_imagej or file.is_ome or file.is_shaped:
        return {}
    return dict(_SETTING.findall(f"{page.description}\n{page.software}".replace("\r", "\n")))


def _numbers(settings: dict[str, str], *names: str) -> list[float]:
    """Of the first of these that is set. Versions differ in what comes before the name."""
    for name in names:
        for key, value in settings.items():
            text = value.replace("true", "1").replace("false", "0")
            if f".{key}".endswith(f".{name}") and (found := _NUMBER.findall(text)):
                return [float(n) for n in found]
    return []


def _count(settings: dict[str, str], *names: str, usual: int = 1) -> int:
    return int(min([*_numbers(settings, *names), usual][0], 2**31))


def scanimage_sides(file: tifffile.TiffFile) -> Sides:
    settings, page = settings_of(file), file.pages.first
    step = _numbers(settings, "actualStackZStepSize", "stackZStepSize", "zStepSize")
    if len(depths := np.unique(_numbers(settings, "hStackManager.zs"))) > 1:
        steps = np.diff(depths)
        step = [float(f"{steps.mean():.6g}")] if np.ptp(steps) < 0.02 * steps.mean() else []
    z = side_um(step[0], "µm") if step and _slices(settings) > 1 else None
    corners = np.reshape(_numbers(settings, "imagingFovUm"), (-1, 2))
    if len(corners) != 4 or _count(settings, "mroiEnable", usual=0):
        return z, None, None
    width, height = np.linalg.norm(corners[[1, 3]] - corners[0], axis=1)
    return z, side_um(height / page.imagelength, "µm"), side_um(width / page.imagewidth, "µm")


def _slices(settings: dict[str, str]) -> int:
    if not _count(settings, "hStackManager.enable"):
        return 1
    return _count(settings, "actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices")


def _frames(settings: dict[str, str]) -> int:
    """Those that are stored for each slice."""
    names = "framesPerSlice", "acqNumFrames", "numberOfFrames"
    averaged = "hScan2D.logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave"
    frames = _count(settings, *names)
    old = frames if _count(settings, "acq.averaging", usual=0) else 1
    return max(frames // max(_count(settings, *averaged, usual=old), 1), 1)


def page_numbers(
    settings: dict[str, str], pages: int, path: Path
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The page for each (T, C, Z), and warnings."""
    saved = len(_numbers(settings, "channelSave", "channelsSave"))
    ticked = sum(_count(settings, f"savingChannel{n}", usual=0) for n in range(1, 5))
    channels = max(saved or _count(settings, "numberOfChannelsSave", usual=ticked), 1)
    slices, frames, warnings = _slices(settings), _frames(settings), []
    numbers = np.arange(pages - pages % channels).reshape(-1, channels)
    if not numbers.size:
        raise NotAStackError(f"{path.name} is a single 2D section. Open the whole series.")
    if slices <= 1:
        warning = f"{path.name} calls its pages time points. They are read as sections."
        return numbers.T[None], (warning,) if len(numbers) > 1 else ()
    is_fast = _count(settings, "hFastZ.enable", "fastZEnable", usual=0)
    whole = "numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume"
    flyback = _count(settings, "numDiscardFlybackFrames", "fastZNumDiscardFrames", usual=0)
    if is_fast and slices <= _count(settings, *whole, usual=0) < slices * frames:
        frames = 1  # The setting is left over from a slow stack.
    per_volume = slices * frames
    if is_fast:
        per_volume = max(_count(settings, *whole, usual=per_volume + flyback), per_volume)
    if len(numbers) < slices * frames:
        frames = min(frames, len(numbers))
        warnings.append(f"{path.name} holds only {len(numbers) // frames} of its {slices} slices.")
        slices = len(numbers) // frames
    elif 0 < len(numbers) % per_volume < slices * frames:
        warnings.append(f"The last volume of {path.name} is not whole, and is left out.")
    starts = np.arange(0, len(numbers) - slices * frames + 1, per_volume)
    rows = starts[:, None, None] + np.arange(slices * frames).reshape(slices, frames).T
    if frames > 1:
        warnings.append(f"{path.name} has {frames} frames of each slice. They are its time points.")
    return numbers[rows.reshape(-1, slices)].transpose(0, 2, 1), tuple(warnings)
