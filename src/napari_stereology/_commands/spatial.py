"""``napari-stereology spatial``"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._common.errors import StereologyError, first_few
from ._outputs import guard_files
from ._shared import ZYX, open_stack, progress_bar, read_objects, warn

if TYPE_CHECKING:
    import pandas as pd

    from .._blocks.arrays import Triple
    from ..io import Stack
    from ..spatial._reports import NamedPattern

_ANALYSES = ("test", "curves", "nearest", "sizes", "neighbours", "cross-k", "k-difference", "ks")
_TABLES = (".csv", ".tsv", ".txt", ".xls", ".xlsx")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("spatial", help="test whether points are random or clustered")
    guard_files(parser, "points mask", "output figure", "TABLE FIGURE")
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("points", nargs="+", help="tables of coordinates or label stacks, one for each sample")
    add("--analysis", choices=_ANALYSES, default="test", help="default: test")
    add("--unit", help="nm or um: for table columns that state no unit, and for --spacing")
    add("--spacing", nargs=3, type=float, metavar=ZYX, help="voxel size of labels and masks")
    for end, corner in (("--start", "low"), ("--stop", "high")):
        add(end, nargs=3, type=float, metavar=ZYX, action="append",
            help=f"the box's {corner} corner in um, once or for each sample")  # fmt: skip
    add("--mask", action="append", help="a stack of cell bodies and vessels, for each sample")
    add("--class", dest="only", help="analyse this class alone")
    add("--class-column", help="default: class, category or type")
    add("--diameter-column", help="default: the first named enclosing, feret or diameter")
    add("--diameter-unit", help="nm or um, if the heading states none (default: --unit)")
    add("--function", choices=("G", "F", "K", "L", "pcf", "GFL"),
        help="default: GFL (all three together) for test, and L for curves")  # fmt: skip
    add(
        "--correction", help="G, F: border, km, hanisch, none. Others: translation, isotropic, none"
    )
    add("--range", type=float, help="the largest distance, in um (default: from the density)")
    add("--null", choices=("csr", "rsa"), default="csr", help="random points, or random spheres")
    add("--sizes", choices=("lognormal", "resampled"), default="lognormal", help="for rsa")
    add("--rule", choices=("keep", "redraw"), default="keep",
        help="for rsa: the size of a sphere that does not fit (the paper redraws)")  # fmt: skip
    add("--simulations", type=int, default=999, help="or shuffles (default: 999)")
    add("--seed", type=int, default=0, help="default: 0")
    add("--between", nargs=2, metavar="CLASS", default=(None, None), help="for cross K")
    add("--groups", nargs="+", help="each sample's group, to compare groups with curves")
    add("--animals", nargs="+", help="each sample's animal")
    add("--output", "-o", help="the CSV file to write")
    add("--figure", help="the SVG, PDF or PNG file to write")


def run(options: argparse.Namespace) -> None:
    from ..io._results.figures import figure_kind, write_figure
    from ..io._results.patterns import write_curves
    from ..spatial._reports import Options, analyse

    _check_files(options)
    if options.figure:
        figure_kind(options.figure)
    samples = [_sample(n, options) for n in range(len(options.points))]
    for sample in samples:
        print(f"{sample.name}: {sample.pattern}")
    same = ("correction", "null", "sizes", "rule", "simulations", "seed")
    chosen = Options(
        function=options.function or ("GFL" if options.analysis == "test" else "L"),
        r_max_um=options.range,
        first=options.between[0],
        second=options.between[1],
        **{name: getattr(options, name) for name in same},
    )
    with progress_bar("Simulating") as progress:
        report = analyse(options.analysis, samples, chosen, progress)
    warn(report.warnings)
    print(f"{report.headline}. {report.summary}")
    if not report.brief.empty:
        print(report.brief.to_string(index=bool(report.brief.index.name)))
    if options.output:
        write_curves(options.output, report)
    if options.figure:
        write_figure(options.figure, report.figure)


def _check_files(options: argparse.Namespace) -> None:
    inputs = {Path(path).resolve() for path in options.points}
    if len(inputs) < len(options.points):
        raise StereologyError("One file is given twice. Each sample must be a file of its own.")
    if options.groups and options.analysis != "curves":
        raise StereologyError("Groups are compared by their curves. Add --analysis curves.")


def _own(name: str, n: int, options: argparse.Namespace) -> Any:
    """An option's value for one sample. A corner of the box may serve all."""
    values = getattr(options, name)
    if not values:
        return None
    if len(values) == 1 and name in ("start", "stop"):
        return values[0]
    if len(values) != len(options.points):
        raise StereologyError(
            f"There are {len(options.points)} samples but {len(values)} of --{name}. "
            "Give one for each sample, in the same order."
        )
    return values[n]


def _sample(n: int, options: argparse.Namespace) -> "NamedPattern":
    from .. import spatial
    from ..io._results.patterns import class_column, diameter_column, lengths_um
    from ..spatial._reports import NamedPattern

    path, mask_path = Path(options.points[n]), _own("mask", n, options)
    read = _read_table if path.suffix.lower() in _TABLES else _read_labels
    table, whole, origin, warnings = read(path, options)
    box = (_own("start", n, options), _own("stop", n, options))
    if None in box and (any(box) or whole is None):
        raise StereologyError(
            "Give the box in which the points were sought, as --start Z Y X and --stop Z Y X in "
            "um. The points' own extent would be too small, and may take in unsearched space."
        )
    window = spatial.window(whole if None in box else box)
    if mask_path:
        mask, spacing = _read_stack(mask_path, options)
        window = spatial.window(window, mask=mask.data, spacing=spacing)
    classes = _column(table, options.class_column or class_column(table), path)
    sizes_um = None
    if options.analysis == "sizes" or options.null == "rsa":
        sizes = _column(table, options.diameter_column or diameter_column(table), path)
        unit = options.diameter_unit or options.unit
        if sizes is None or (sizes_um := lengths_um(sizes, unit)) is None:
            raise StereologyError(
                f"This needs diameters from {path.name}. Name their column with "
                "--diameter-column, and give --diameter-unit if its heading states none."
            )
        origin += f" Diameters are from the column {sizes.name!r}."
    found = spatial.pattern(
        table,
        window,
        classes=classes,
        diameters_um=sizes_um,
        only=options.only,
        for_pooling=len(options.points) > 1,
    )
    if options.only:
        origin += f" Only the class {options.only!r} was used."
    group, animal = (_own(name, n, options) or "" for name in ("groups", "animals"))
    return NamedPattern(path.name, found, origin, group, animal, warnings)


def _column(table: "pd.DataFrame", title: str | None, path: Path) -> Any:
    if title is not None and title not in table:
        raise StereologyError(
            f"{path.name} has no column {title!r}. Choose one of: {first_few(list(table), 12)}."
        )
    return None if title is None else table[title]


def _read_table(path: Path, options: argparse.Namespace) -> tuple[Any, Any, str, tuple[str, ...]]:
    from ..io import read_points

    table = read_points(path, unit=options.unit)
    origin = f"The points are those of {path.name}, with no correction for shrinkage applied."
    return table, None, origin, tuple(table.attrs.get("warnings", ()))


def _read_stack(path: str | Path, options: argparse.Namespace) -> tuple["Stack", "Triple"]:
    from ..calibration._spacing import check_spacing

    # Without --spacing, --unit is meant for a table.
    unit = options.unit if options.spacing else None
    stack = open_stack(str(path), argparse.Namespace(**vars(options) | {"unit": unit}))
    if stack.spacing is None:
        raise StereologyError(f"{path} states no voxel size. Add --spacing Z Y X and --unit.")
    return stack, check_spacing(stack.spacing)


def _read_labels(path: Path, options: argparse.Namespace) -> tuple[Any, Any, str, tuple[str, ...]]:
    from ..counting import default_brick
    from ..objects import measure
    from ..spatial._centroids import calibration_text, reviewed_centroids

    stack, spacing = _read_stack(path, options)
    runs = read_objects(stack)[0]
    table, warnings = reviewed_centroids(measure(runs, spacing=spacing), stack.objects)
    origin = f"The points are the centroids of {path.name}. "
    origin += calibration_text(spacing, stack.shrinkage)
    return table, default_brick(stack.data.shape, spacing=spacing), origin, warnings
