"""Print the tables of docs/validation.md, or with ``dendrites`` that of docs/dendrites.md.

With ``studies``, it prints those of the tests between groups, and of shapes. With
``boutons``, it prints that of turnover. With ``matching``, that of labels on real images.

Run it with the test environment's Python.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_stereology import counting, dendrites, io, objects
from napari_stereology.objects._matching import matches
from napari_stereology.samples import spiny_dendrite

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

import cohorts
import junctions
import simulation as sim
from boutons import daily
from scoring import origin_f1

REPEATS = 2000
# These count few objects, and need more repeats for the same precision.
NOISY = {"A brick of four sections": 12000, "Scattered bricks, patchy tissue": 10000}
DATA = Path(__file__).resolve().parents[2] / "shared/data/em"
#: Whether they played a part in development, the image and the labels.
MATCHED = {
    "Synapses, FIB-SEM": (True, "epfl/ca1_10nm.tif", "epfl/ca1_10nm_synapses_filled.tif"),
    "Mitochondria, FIB-SEM": (True, "epfl/ca1_10nm.tif", "epfl/ca1_10nm_mitochondria.tif"),
    "Synapses, TEM": (True, "vnc/raw", "vnc/synapses"),
    "Neurites, SEM": (False, "cortex/cortex_raw.tif", "cortex/cortex_neurites.tif"),
    "Neurons, fly": (False, "flyem/test_raw.tif", "flyem/test_neurons.tif"),
}


def estimators() -> None:
    print("| Case | Estimator | Bias ± error | Coverage | Width |\n|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        tables = pool.map(sim.validate, sim.CASES, [NOISY.get(case, REPEATS) for case in sim.CASES])
        for case, table in zip(sim.CASES, tables, strict=True):
            for n, (method, row) in enumerate(table.iterrows()):
                print(
                    f"| {'' if n else case} | `{method}` | {row.bias:+.1%} ± {row.error:.1%} "
                    f"| {row.coverage:.1%} | {row.width:.2f} |"
                )


def single_sections() -> None:
    rng, print_row = np.random.default_rng(0), "| {} | {:.2f} | {:.2f} | {:+.0%} |".format
    found = [
        counting.compare(sim.draw(sim.germs(rng)), sim.BRICK, spacing=sim.SPACING)
        for _ in range(300)
    ]
    print("\n| One section | Mean count | Variance | Bias |\n|---|---|---|---|")
    for method in ("disector", "fractional_sections", "fractional", "frame"):
        counts = np.concatenate([one.by_section[method] for one in found])
        expected = sim.DENSITY * found[0].by_section["volume_um3"].iloc[0]
        print(print_row(f"`{method}`", counts.mean(), counts.var(), counts.mean() / expected - 1))


def point_counts() -> None:
    print("\n| Structure | Median | 10th to 90th percentile |\n|---|---|---|")
    for name in sim.STRUCTURES:
        middle, low, high = np.quantile(sim.point_counts(name, 10), (0.5, 0.1, 0.9))
        print(f"| {name} | {middle:.2f} | {low:.2f} to {high:.2f} |")


def dendrite_errors(spacing: tuple[float, ...], smear_um: float, seed: int) -> tuple[float, float]:
    rng = np.random.default_rng(seed)
    truth = spiny_dendrite(
        seed=seed,
        spacing=spacing,
        # Under a light microscope one chooses dendrites that run nearly level.
        direction=rng.normal(size=3) * (0.2 if smear_um else 1, 1, 1),
        radius_um=rng.uniform(0.3, 0.55),
        rounded=seed % 2 == 1,
        smear_um=smear_um,
    )
    found = dendrites.from_labels(truth.labels, spacing=spacing)
    return found.length_um / truth.length_um - 1, origin_f1(found.origins, truth.spines.iloc[:, :3])


def lengths_and_origins() -> None:
    print("| Voxel, µm | Smear, µm | Length, mean error | Worst | Origins, mean F1 | Worst |")
    print("|---|---|---|---|---|---|")
    sharp = [(0.05, 0.05, 0), (0.05, 0.02, 0), (0.15, 0.015, 0), (0.25, 0.025, 0), (0.4, 0.04, 0)]
    for z, side, smear_um in (*sharp, (0.2, 0.05, 0.7), (0.2, 0.05, 2)):
        found = [dendrite_errors((z, side, side), smear_um, n) for n in range(2000, 2020)]
        errors, f1 = np.transpose(found)
        print(
            f"| {z} × {side} × {side} | {smear_um} "
            f"| {errors.mean():+.1%} | {max(errors, key=abs):+.1%} "
            f"| {f1.mean():.2f} | {f1.min():.2f} |"
        )


STUDIES = {
    "6 and 6 animals": (cohorts.two_groups, ((6, 6),), {}),
    "4 and 7 animals, a fifth of the stacks lost": (cohorts.two_groups, ((4, 7),), {"lost": 0.2}),
    "8 animals in both groups": (cohorts.two_groups, ((8, 8),), {"paired": True}),
    "6 and 6 animals, 2 objects in each": (
        cohorts.two_groups,
        ((6, 6),),
        {"density": 0.02, "stacks": 1},
    ),
    "3 and 3 animals, 3 like layers in each": (
        cohorts.mixed,
        ((3, 3), dict.fromkeys("abc", 1)),
        {},
    ),
    "3 and 5 animals, 3 unlike layers, 15% lost": (
        cohorts.mixed,
        ((3, 5), cohorts.LAYERS),
        {"lost": 0.15},
    ),
    "7 and 6 animals of two ages": (cohorts.by_age, (), {}),
}
PLANS = ((3, 3, -0.5), (5, 1, -0.3), (6, 3, 0.4), (12, 2, -0.25))


def shapes_right(spacing: tuple[float, ...]) -> list[float]:
    def is_right(shape: str, seed: int) -> bool:
        mask = junctions.junction(shape, spacing, seed)
        found = objects.measure_surfaces(mask, spacing=spacing, shapes=True)
        return found["proposed_shape"].get(1) == shape  # Thick sections may miss it altogether.

    return [np.mean([is_right(n, seed) for seed in range(1000, 1050)]) for n in junctions.SHAPES]


def studies() -> None:
    with ProcessPoolExecutor() as pool:
        cases = {
            k: pool.submit(f, REPEATS, *given, **how) for k, (f, given, how) in STUDIES.items()
        }
        powers = [pool.submit(cohorts.power, REPEATS, *plan) for plan in PLANS]
        shapes = {
            n: pool.submit(shapes_right, n) for n in ((0.02, 0.0037, 0.0037), (0.05, 0.005, 0.005))
        }
        for case, found in cases.items():
            print(case, *(f"  {name}: {n:.1%}" for name, n in found.result().items()), sep="\n")
        for plan, found in zip(PLANS, powers, strict=True):
            print(
                "{} animals, {} stacks, {:+.0%}: stated {:.1%}, found {:.1%}".format(
                    *plan, *found.result()
                )
            )
        for spacing, found in shapes.items():
            print(
                spacing,
                *(
                    f"{name} {n:.0%}"
                    for name, n in zip(junctions.SHAPES, found.result(), strict=True)
                ),
            )


def turnover() -> None:
    cases = {
        f"{rate:.0%} a day, {name}": (rate, days, {})
        for rate in (0.01, 0.04)
        for name, days in daily.SCHEDULES.items()
    }
    usual = daily.SCHEDULES["every 4 days"]
    cases["80 sites"] = 0.03, usual, {"sites": 80}
    cases["Axons differ"] = 0.03, usual, {"spread": 0.5}
    cases["Half the noise"] = 0.03, usual, {"alpha": 0.12}
    with ProcessPoolExecutor() as pool:
        series = {
            k: pool.submit(daily.scored, 1000, a, b, **how) for k, (a, b, how) in cases.items()
        }
        plans = ((0.02, "every 4 days"), (0.005, "daily"))
        cohorts = {plan: pool.submit(daily.two_groups, 1000, 1, *plan) for plan in plans}
        for case, found in series.items():
            print(case, *(f"{name} {n:.1%}" for name, n in found.result().items()), sep="; ")
        for plan, found in cohorts.items():
            print(plan, *(f"{name} {n:.1%}" for name, n in found.result().items()), sep="; ")
    print(daily.over_one_span(np.random.default_rng(3)).round(3))


def matching() -> None:
    print("| Labels | Played a part | All match | Three match | Another stack matches |")
    print("|---|---|---|---|---|")
    for name, (is_seen, *files) in MATCHED.items():
        image, labels = (np.asarray(io.read_stack(DATA / file).data) for file in files)
        is_mask = labels.max() in (1, 255)
        runs = objects.scan(ndimage.label(labels > labels.max() // 2)[0] if is_mask else labels)
        rng = np.random.default_rng(0)
        few = [runs.only(rng.choice(runs.values, 3, replace=False)) for _ in range(100)]
        moved = (np.roll(image[:, ::-1], rng.integers(image.shape), (0, 1, 2)) for _ in range(200))
        wrong = sum(map(matches, [runs] * 100 + few, moved))
        print(
            f"| {name} | {'yes' if is_seen else 'no'} | {'yes' if matches(runs, image) else 'no'} "
            f"| {sum(matches(own, image) for own in few)} of 100 | {wrong} of 200 |"
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["matching"]:
        matching()
    elif sys.argv[1:] == ["studies"]:
        studies()
    elif sys.argv[1:] == ["boutons"]:
        turnover()
    elif sys.argv[1:] == ["dendrites"]:
        lengths_and_origins()
    else:
        estimators()
        single_sections()
        point_counts()
