"""Spatial statistics beside spatstat. With --validate, the tests' error rates and power instead."""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from _timing import best_time, report

from napari_stereology import spatial
from napari_stereology.spatial._functions import default_range_um
from napari_stereology.spatial._nearest import default_grid

# The average sample of Merchán-Pérez and others, and their log-normal diameters in µm.
BOX, COUNT, MU, SIGMA = ((0, 0, 0), (5.5, 4.58, 7.16)), 170, 5.828 - np.log(1000), 0.446


def uniform(n: int) -> spatial.Pattern:
    """One point per µm³, about as in cortex."""
    return spatial.simulate(n, ((0, 0, 0), [n ** (1 / 3)] * 3))


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, float, Any]:
    """The best wall time, the mean CPU time, and the result."""
    start = time.process_time()
    wall_s, result = best_time(work, repeats)
    return wall_s, (time.process_time() - start) / repeats, result


def has_spatstat() -> bool:
    check = ["Rscript", "-e", "library(spatstat.explore)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def spatstat(job: str, found: spatial.Pattern, r_um: float, count: int, voxel_um: float = 0) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "points.csv"
        np.savetxt(path, found.points, delimiter=",", header="z,y,x", comments="")
        given = (
            Path(__file__).with_suffix(".R"),
            job,
            path,
            found.window.stop[0],
            r_um,
            count,
            voxel_um,
        )
        printed = subprocess.check_output(["Rscript", *map(str, given)], text=True)
    wall_s, cpu_s, *curve = (float(word.replace("NA", "nan")) for word in printed.split())
    return wall_s, cpu_s, np.array(curve)


def beside(job: str, ours: Any, theirs: Any) -> None:
    gap = np.nanmax(np.abs(ours[2] - theirs[2])) / np.nanmax(theirs[2])
    check = f"CPU {ours[1]:.3g} s against {theirs[1]:.3g} s. Curves differ by {gap:.1g} at most."
    report(job, ours[0], "spatstat", theirs[0], check)


def k_functions() -> None:
    for n in (2000, 20000):
        found = uniform(n)
        side_um = found.window.stop[0]
        # Our default range, the usual rule of a quarter side, and spatstat's half diagonal.
        for r_um in (2, side_um / 4, side_um * 3**0.5 / 2):
            r = np.linspace(0, r_um, 101)
            ours = timed(
                partial(spatial.k_function, found.points, found.window, r), 10 if n > 10000 else 50
            )
            theirs = spatstat("once", found, r_um, 5 if n < 10000 else 1)
            beside(f"K of {n:,} points up to {r_um:.3g} µm", ours, theirs)


def envelope(found: spatial.Pattern, function: str, count: int, same_grid: bool) -> Any:
    r_um = default_range_um(function, [found])
    correction = "translation" if function == "K" else "border"
    options = {"function": function, "correction": correction, "r": r_um, "simulations": count}
    wall_s, cpu_s, test = timed(
        partial(spatial.envelope_test, found.points, found.window, **options), 5
    )
    voxel_um = same_grid * found.window.stop[0] / default_grid(found)[0]
    theirs = spatstat(function, found, r_um, count, voxel_um)
    job = f"{function} envelope of {len(found):,} points, {count} simulations"
    job += "" if function != "F" else ", same grid" if same_grid else ", default grids"
    beside(job, (wall_s, cpu_s, test.observed), theirs)
    return wall_s, theirs[0]


def envelopes() -> None:
    for found in map(uniform, (COUNT, 2000)):
        ours_s, peer_s = np.sum([envelope(found, name, 99, True) for name in "GFK"], axis=0)
        report(f"All three envelopes of {len(found):,} points", ours_s, "spatstat", peer_s, "")
        # spatstat's own grid has four million voxels, and takes long.
        envelope(found, "F", 19, False)


def growth() -> None:
    for n in (10**4, 10**5, 10**6):
        found = uniform(n)
        work = partial(spatial.k_function, found.points, found.window, np.linspace(0, 2, 101))
        wall_s, cpu_s, k = timed(work, 5)
        # numba allocates through Python, so its arrays are traced too.
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"K of {n:,} points up to 2 µm: {wall_s:.3g} s, {wall_s / n * 1e9:.0f} ns a point "
            f"(CPU {cpu_s / n * 1e9:.0f}), {peak / n:.0f} bytes a point, "
            f"{k[-1] / (32 / 3 * np.pi):.4f} of the true value."
        )


def spheres(seed: int, rule: str, margin_um: float = 0) -> spatial.Pattern:
    """With a margin, they are cut from a larger volume, as tissue is."""
    larger = spatial.window((np.subtract(BOX[0], margin_um), np.add(BOX[1], margin_um)))
    n = round(COUNT * larger.volume_um3 / np.prod(BOX[1]))
    sizes_um = np.exp([MU - SIGMA, MU + SIGMA])
    made = spatial.simulate(n, larger, null="rsa", diameters_um=sizes_um, rule=rule, seed=seed)
    return spatial.pattern(made.points, BOX, diameters_um=made.diameters_um)


def validate() -> None:
    def rate(what: str, runs: int, p_value: Callable[[int], float]) -> None:
        share = np.mean([p_value(seed) <= 0.05 for seed in range(runs)])
        print(f"{what}: {share:.1%} of {runs} rejected.", flush=True)

    def test(
        make: Callable[[int], Any], simulations: int, **options: Any
    ) -> Callable[[int], float]:
        options["simulations"] = simulations
        return lambda seed: spatial.pooled_test(make(seed), seed=seed, **options).p_value

    def points(seed: int, box: Any = BOX) -> spatial.Pattern:
        return spatial.simulate(COUNT, box, seed=seed)

    def labelled(seed: int) -> spatial.Pattern:
        classes = np.random.default_rng([seed, 1]).permutation(COUNT) < 30
        return spatial.pattern(points(seed).points, BOX, classes=classes)

    def groups(seed: int) -> float:
        samples = [points(12 * seed + n) for n in range(12)]
        return spatial.compare_groups(samples, "aaaaabbbbbbb", permutations=39, seed=seed).p_value

    soma = np.linalg.norm(np.indices((55, 46, 72)).T - (20, 20, 25), axis=-1).T < 20
    masked = spatial.window(BOX, mask=soma, spacing=(0.1, 0.1, 0.1))
    rate("Random points, by G", 1000, test(points, 99))
    rate("Random points, by G, F and L", 1000, test(points, 19, function="GFL"))
    rate("Random points around a mask, by G", 1000, test(partial(points, box=masked), 39))
    rate(
        "Spheres against their model, by G",
        1000,
        test(partial(spheres, rule="keep"), 39, null="rsa"),
    )
    cut = partial(spheres, rule="keep", margin_um=1.5)
    rate("The same, cut from a larger volume", 1000, test(cut, 39, null="rsa"))
    rate(
        "Classes at random",
        1000,
        lambda s: spatial.neighbour_table(labelled(s), permutations=39, seed=s).p_value,
    )
    rate(
        "The same, by cross K",
        1000,
        lambda s: (
            spatial.cross_k_test(labelled(s), "True", "False", permutations=19, seed=s).p_value
        ),
    )
    rate("Two like groups, of 5 and 7", 1000, groups)
    paper = partial(spheres, rule="redraw")
    rate("The paper's spheres against randomness, by G", 200, test(paper, 199))
    rate("The same, by G, F and L", 200, test(paper, 999, function="GFL"))


if __name__ == "__main__":
    spatial.pooled_test(uniform(50), function="GFL", simulations=1)
    if "--validate" in sys.argv:
        validate()
    else:
        growth()
        if has_spatstat():
            k_functions()
            envelopes()
        else:
            print("Skipped the comparison: it needs R with spatstat (Debian's r-cran-spatstat).")
