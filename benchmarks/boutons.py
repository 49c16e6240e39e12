"""Boutons beside the recorded results and times of BoutonAnalyzer, and against simulated truth."""

import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _timing import report
from threadpoolctl import threadpool_limits

from napari_stereology import boutons, samples
from napari_stereology.samples._time_lapse import rough_trace

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "boutons"))
import scores  # noqa: E402

#: CPU seconds in GNU Octave 7.3 on one thread, recorded once. MATLAB was not timed.
REFERENCE_S = dict(zip(scores.AXONS, (29.5, 5.6, 19.2, 11.5, 7.1, 5.2), strict=True))
detect = partial(boutons.detect, spacing=scores.SPACING)


def cpu_time(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def real_axons() -> None:
    folder, rng = ROOT.parent / "shared" / "data" / "boutons", np.random.default_rng(7)
    if not folder.is_dir():
        return print("The real axons in ../shared/data are absent.")
    for name in scores.AXONS:
        image, trace = scores.real_axon(folder, name)
        seconds, axon = cpu_time(partial(detect, image, trace))
        wanted = pd.read_csv(folder / f"{name}_reference.csv").query("weight > 3")
        errors, heavy = scores.weight_errors(wanted, axon.boutons), axon.boutons.query("weight > 2")
        check = (
            f"Shift {scores.paired(wanted, heavy, 1.5)[2].max():.2f} µm, weights within "
            f"{np.median(errors):.1%} (median) and {errors.max():.1%}."
        )
        if (path := folder / f"{name}_labels.csv").exists():
            labels = pd.read_csv(path)
            found = len(scores.paired(labels, heavy, 1.5)[0])
            check += f" Labels {found} of {len(labels)}, extras {len(heavy) - found}."
        errors = scores.shaken_errors(image, trace, 30, rng)
        check += f" Shaken traces: {np.median(errors):.1%} (median), {errors.max():.1%}."
        report(name, seconds, "reference", REFERENCE_S[name], check)


def projections() -> None:
    folder = ROOT.parent / "shared" / "data" / "boutons" / "projections"
    for offset in (0, "auto") if folder.is_dir() else ():
        each = [scores.projection_score(folder, n, offset) for n in scores.PROJECTIONS]
        print(f"Offset {offset}:", "{1} of {0} labels, {2} extras.".format(*np.sum(each, axis=0)))


def offsets() -> None:
    """The evidence for measuring it: the labelled axons, as other detectors would give them."""
    folder = ROOT.parent / "shared" / "data" / "boutons"
    for added, offset in product((0, 15, 30), (0, "auto")) if folder.is_dir() else ():
        found = extras = 0
        for name in scores.AXONS[:4]:
            image, trace = scores.real_axon(folder, name)
            heavy = detect(image + added, trace, offset=offset).boutons.query("weight > 2")
            own = len(scores.paired(pd.read_csv(folder / f"{name}_labels.csv"), heavy, 1.5)[0])
            found, extras = found + own, extras + len(heavy) - own
        print(f"{added} grey levels added, offset {offset}: {found} of 15 labels, {extras} extras.")


def dives() -> None:
    rng, cases = np.random.default_rng(4000), list(product(range(45, 90, 5), (4, 6, 9, 12)))
    found = [detect(*scores.diving_axon(*case, rng)).boutons for case in cases]
    most = max(own["weight"].to_numpy().max(initial=0) for own in found)
    total = sum(own["probability"].sum() for own in found)
    print(f"{len(cases)} diving axons: {total:.2f} boutons in all, and no weight over {most:.2f}.")


def lengths() -> None:
    for length_um in (100, 200, 400, 800, 1600):
        sample = samples.time_lapse(axons=1, times=1, length_um=length_um + 6)
        seconds, _ = cpu_time(partial(detect, sample.image[0], sample.traces[0]))
        print(f"{length_um} µm: {seconds:.2f} s, {100 * seconds / length_um:.2f} s per 100 µm")


def simulated_axons() -> None:
    pairs, gain, traces = [], [], []
    for seed in range(1000, 1030):
        sample, rng = (
            samples.time_lapse(seed=seed, axons=1, times=1, alpha=0),
            np.random.default_rng(seed),
        )
        image, trace = sample.image[0], sample.traces[0]
        axon = detect(image, trace)
        pairs.append((sample.boutons, axon.boutons))
        clear = axon.boutons.query("weight > 2.5")
        gain += [*scores.weight_errors(clear, detect(3 * image, trace).boutons)]
        for _ in range(3):
            again = detect(image, rough_trace(axon.profile.nodes_um, 3, 63, rng))
            traces += [*scores.weight_errors(clear, again.boutons)]
    f1, r = scores.against_truth(pairs)
    print(
        f"30 simulated axons: F1 {f1:.3f}, r {r:.3f}. Tripled brightness: {max(gain):.2%} at most."
    )
    print(
        f"Other traces: median {np.median(traces):.2%}, largest {max(traces):.1%}; "
        f"{np.sum(np.array(traces) >= 0.05)} of {len(traces)} weights by 5% or more."
    )


def surveyed(sample: samples.TimeLapse, times: slice) -> boutons.Survey:
    stacks = sample.image[times]
    moved = [boutons.register(*stacks, spacing=sample.spacing)]
    follow = partial(boutons.follow, stacks, spacing=sample.spacing, registrations=moved)
    return boutons.Survey({f"{n}": follow(trace) for n, trace in enumerate(sample.traces)})


def no_change(title: str, weights: np.ndarray, detected: np.ndarray | None) -> None:
    noise, rates = boutons.noise(weights, detected), boutons.turnover(weights)
    print(f"{title}: α {noise.alpha:.3f} from {noise.sites} sites")
    print(rates[["called", "rate", "low", "high", "shuffled", "noise"]].round(3))


def unchanged_boutons() -> None:
    """Every other bouton goes and comes back, or comes and goes, while the brightness changes."""
    unmoved, rng = [boutons.Registration(0, np.zeros(3))] * 2, np.random.default_rng(3000)
    follow = partial(boutons.follow, spacing=scores.SPACING, registrations=unmoved)
    for gap_um, sizes in ((5, [3]), (5, [25, 25, 2, 2]), (2.5, [3]), (2.5, [10]), (2, [4])):
        x_um, changes = np.arange(6, 64, gap_um), []
        stays = np.arange(len(x_um)) % 2 == 0
        both = [
            scores.straight_axon(x_um, np.resize(sizes, len(x_um)) * on, 1000) for on in (1, stays)
        ]
        for first, second in (both, both[::-1]):
            stacks = [rng.poisson(stack) for stack in (first, 0.5 * second, 2 * first)]
            weights = scores.weights_at(follow(stacks, scores.STRAIGHT), x_um[stays])
            changes.append(np.abs(weights / weights[:, :1] - 1).max())
        print(f"Unchanged boutons of {sizes}, {gap_um} µm apart: {max(changes):.1%} at most.")


def over_time() -> None:
    no_change("Weights with noise of 0.24", scores.noisy_repeats(2000, 2, 0.24, seed=1), None)
    repeats, found = [], []
    for seed in range(2000, 2010):
        sample = samples.time_lapse(seed=seed, times=3, alpha=0.24)
        repeats.append(surveyed(sample, slice(2)))
        found.append(list(scores.events_found(sample, surveyed(sample, slice(0, 3, 2))).values()))
    weights, detected = (
        np.concatenate([getattr(s, n) for s in repeats]) for n in ("weights", "detected")
    )
    no_change("Stacks with noise of 0.24", weights, detected)
    print("Planted, found and called; added, then eliminated:", np.sum(found, axis=0).tolist())


if __name__ == "__main__":
    # Idle BLAS threads spin, which would count as CPU time.
    with threadpool_limits(1):
        warm = samples.time_lapse(axons=1, times=1, length_um=30)
        detect(warm.image[0], warm.traces[0])
        real_axons()
        projections()
        offsets()
        dives()
        lengths()
        simulated_axons()
        unchanged_boutons()
        over_time()
