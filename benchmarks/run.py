"""Every benchmark, or those that are named. It fails if our answers and a peer's disagree."""

import argparse
import os
import platform
import sys
from collections.abc import Iterator
from functools import partial

import alignment
import numpy as np
import objects
import scale
import searching
import spatial
import studies
import viewer
from _timing import Row, Run, measured, table_line

from napari_stereology._blocks.arrays import core_count
from napari_stereology.spatial import k_function


def k_functions() -> Iterator[Row]:
    if not spatial.has_spatstat():
        print("Skipped K: it needs R with spatstat (Debian's r-cran-spatstat).", file=sys.stderr)
        return
    found = spatial.uniform(20_000)
    ranges_um = {"2 µm": 2, "a quarter of the side": found.window.stop[0] / 4}
    for name, r_um in ranges_um.items():
        r = np.linspace(0, r_um, 101)
        ours = measured(partial(k_function, found.points, found.window, r), 10)
        seconds, _, curve = spatial.spatstat("once", found, r_um, 1)
        gap = np.nanmax(np.abs(ours.result - curve)) / np.nanmax(curve)
        job, answers = f"K function of 20,000 points, up to {name}", f"Curves differ by {gap:.0g}"
        yield Row(job, ours, "spatstat, in R", Run(seconds, np.nan), 100, gap < 1e-6, answers)


ROWS = {
    "grow": objects.grow,
    "measure": objects.measure,
    "count": objects.count_in_brick,
    "recount": objects.recount,
    "align": alignment.aligning,
    "render": alignment.rendering,
    "k": k_functions,
    "search": searching.searching,
    "large-search": searching.large_search,
    "tenfold": scale.tenfold,
    "study": studies.many_samples,
}
IN_WINDOW = {"viewer": viewer.figures, "cells": viewer.cell_figures}


def main() -> int:
    parser, known = argparse.ArgumentParser(description=__doc__), [*ROWS, *IN_WINDOW]
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no {', '.join(unknown)}; choose from {', '.join(known)}")
    load = f", load {os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else ""
    print(f"{core_count()} cores, {platform.platform()}{load}\n")
    agree = True
    if jobs := [job for name, job in ROWS.items() if name in names]:
        print(table_line("Job", "Ours", "Peer", "Theirs", "Ratio", "Target", "Answers"))
        print("|---" * 7 + "|")
    for row in (row for job in jobs for row in job()):
        print(row, flush=True)
        agree &= bool(row.agree)
    objects.labels.cache_clear()
    if shown := [figures for name, figures in IN_WINDOW.items() if name in names]:
        print("\n| In the viewer | Measured |\n|---|---|")
        for figure in (own for figures in shown for own in figures()):
            print(table_line(*figure), flush=True)
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
