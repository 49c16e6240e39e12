"""Boutons at one time in words, and as the study takes them."""

import numpy as np
import pandas as pd

from ..._blocks.arrays import Progress
from ..._common.finding import Finding, Measure, calibration_text
from ...boutons import Related, _plots
from ...boutons._profile import STEEP_DEGREES
from .._work.work import Work
from . import bouton_figures as figures
from .boutons import Surveyed, is_asked, surveyed

TITLE = "Boutons"
#: The table of every site and time.
SITES = "Boutons"
_MOST_PROFILES = 6
_WEIGHTS = {
    "program": "its fitted amplitude",
    "paper": "its fitted amplitude plus the background there (Eq. 3)",
}


def density_words(result: Surveyed, time: int) -> tuple[str, str]:
    row, axons = result.by_time.iloc[time], len(result.survey.axons)
    when = f", at time {time}" if result.survey.times > 1 else ""
    apart = "".join(
        f" Apart from these, {n.boutons:.0f} terminaux: {n.density_per_um:.3g} per µm."
        for n in result.terminaux.query(f"time == {time}").itertuples()
    )
    return (
        f"{row['density_per_um']:.3g} boutons per µm",
        f"95% interval {row['low']:.3g} to {row['high']:.3g}. {row['boutons']:.1f} boutons on "
        f"{row['length_um']:.0f} µm of {axons} axon{'s' if axons > 1 else ''}{when}.{apart}",
    )


def related_words(related: Related, size: str) -> str:
    fit = related.fits.loc[size]
    if np.isnan(fit["r"]):
        return f"Too few boutons have a {size}, or all have the same."
    return (
        f"Weight against {size}: r = {fit['r']:.2f} (95% interval {fit['low']:.2f} to "
        f"{fit['high']:.2f}), over {fit['boutons']:.0f} boutons. A unit of weight adds "
        f"{fit['slope']:.3g}."
    )


def method_of(result: Surveyed) -> str:
    plan, settings, spacing = result.plan, result.plan.settings, result.timeline.spacing
    plane = f"Single planes had pixels of {spacing[1]:.4g} × {spacing[2]:.4g} µm."
    sampling = plane if result.is_plane else calibration_text(spacing, result.shrinkage)
    offset = {"auto": "The background beside each axon", 0: "No offset"}.get(
        settings.offset_in_use, f"An offset of {settings.offset_in_use} grey levels"
    )
    edits = {
        kind: sum(len(getattr(a, kind)) for a in plan.axons)
        for kind in ("add", "remove", "exclude", "keep", "terminaux")
    }
    crossings = ""
    if settings.exclude_crossings:
        crossings = ", and those that other axons seemed to cross or join,"
    return (
        f"Boutons were measured after Gala et al. (2017). {sampling} {offset} was subtracted. "
        "Traces were refined onto the "
        "axon's centre and filtered with a multi-scale Laplacian of Gaussian (R 0.39 to 0.78 µm in "
        "xy, 1.6 µm in z) and a Gaussian (R 0.52 µm in xy, 1.6 µm in z). A bouton's weight is "
        f"{_WEIGHTS[settings.weight]} over the shaft's intensity. Its probability follows from the "
        f"noise constant α = {settings.alpha:.3g} and the threshold {settings.threshold:g}. "
        f"Stretches steeper than {STEEP_DEGREES}°{crossings} were left out. By hand, "
        f"{edits['add']} peaks were placed, {edits['remove']} removed, {edits['terminaux']} marked "
        f"as terminaux, {edits['exclude']} stretches excluded and {edits['keep']} kept."
    )


def finding(work: Work, progress: Progress | None) -> Finding | None:
    return work.memory(_finding, surveyed(work, progress)) if is_asked(work) else None


def _finding(result: Surveyed) -> Finding:
    """At the first time point."""
    survey, words = result.survey, list(density_words(result, 0))
    tables = {"Axons": result.by_axon, SITES: result.boutons}
    names, warnings = list(survey.axons)[:_MOST_PROFILES], survey.warnings
    drawings = {f"Profile of {name}": figures.profile_drawing(result, name, 0) for name in names}
    drawings["Distribution of weights"] = figures.single(_plots.draw_weights, survey, 0)
    drawings["Results by threshold"] = figures.thresholds_drawing(result)
    if len(result.terminaux):
        tables["Terminaux"] = result.terminaux
    if isinstance(related := result.related, Related):
        tables |= {"Sizes in EM": related.boutons, "Fits to EM": related.fits.reset_index()}
        drawings |= figures.related_drawings(related)
        words[1] += "".join(f" {related_words(related, size)}" for size in related.fits.index)
        warnings += related.warnings
    elif result.plan.sizes is not None:
        warnings += (related,)
    settings = result.plan.settings
    return Finding(
        TITLE,
        ". ".join(words),
        f"{method_of(result)} Density is the sum of the probabilities over the length included.",
        tuple(_measures(result)),
        tables,
        figures.as_files(drawings),
        warnings,
        facts={
            "threshold": f"{settings.threshold:g}",
            "noise constant α": f"{settings.alpha:.2g}",
            "definition of weight": f"the {settings.weight}'s",
            "offset": "measured" if settings.measures_offset else f"{settings.offset:g}",
        },
    )


def _measures(result: Surveyed) -> list[Measure]:
    def density(quantity: str, row: pd.Series) -> Measure:
        counted = (row["low"], row["high"]), row["boutons"], row["length_um"]
        return Measure(quantity, "per µm", row["density_per_um"], *counted)

    row, first = result.by_time.iloc[0], result.boutons[result.boutons["time"] == 0]
    measures = [density("Bouton density", row)]
    if result.survey.has_boutons(0):
        total = float(np.dot(first["weight"], first["probability"]))
        mean = total / row["boutons"]
        measures.append(Measure("Mean bouton weight", "", mean, None, total, row["boutons"]))
    return measures + [density("Terminaux density", n) for _, n in result.terminaux[:1].iterrows()]
