"""Print the tables of docs/validation.md. Run it with the test environment's Python."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from napari_stereology import counting

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

import simulation as sim

REPEATS = 2000
# These count few objects, and need more repeats for the same precision.
NOISY = {"A brick of four sections": 12000, "Scattered bricks, patchy tissue": 10000}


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


if __name__ == "__main__":
    estimators()
    single_sections()
