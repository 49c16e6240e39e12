"""``napari-stereology study``"""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import Field, fields, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._common.errors import StereologyError
from ._shared import ZYX, add_spacing, progress_bar, runs_on_cluster, warn

if TYPE_CHECKING:
    from ..study import Study

_LISTED = ("Density", "Per length: origins", "Bouton density", "Bouton turnover per day")
_SAVE_EVERY_S = 10


def add_parser(commands: Any) -> None:
    # Its flags come from the protocol's class, which other commands need not wait for.
    tip = "make a study of many stacks, and run its protocol"
    parser = commands.add_parser("study", help=tip, add_help=False, prefix_chars="\0")
    parser.add_argument("words", nargs=argparse.REMAINDER)
    parser.set_defaults(run=_parse_and_run)


def _parse_and_run(given: argparse.Namespace) -> None:
    parser = argparse.ArgumentParser(prog="napari-stereology study")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    new = commands.add_parser("new", help="make a study from a table of samples, or a folder")
    new.add_argument("samples", help="a CSV or xlsx file with name, animal, group and stack")
    new.add_argument("--output", "-o", help="the study to write (default: beside the table)")
    new.add_argument("--paired", action="store_true", help="the same animals are in each group")
    new.add_argument("--blind", action="store_true", help="hide names and groups for the review")
    new.set_defaults(run=_new)
    run = commands.add_parser("run", help="apply the protocol to every sample that needs it")
    run.add_argument("study", help="a .stereology file, which is saved as the run goes on")
    run.add_argument("--add", metavar="SAMPLES", help="a table or folder with further samples")
    run.add_argument("--overrule", action="store_true", help="also replace settings made by hand")
    runs_on_cluster(run, _run)
    for own in (new, run):
        _add_protocol(own.add_argument_group("protocol", "These are saved with the study."))
    options = parser.parse_args(given.words)
    options.run(options)


def _settings() -> list[Field]:
    from ..study import Protocol

    return [own for own in fields(Protocol) if own.name != "spacing_um"]


def _add_protocol(group: Any) -> None:
    add_spacing(group)
    group.add_argument("--detector", metavar="FILE", help="search with this")
    for own in _settings():
        flag = f"--{own.name.replace('_', '-')}"
        tip = own.metadata["description"].replace("%", "%%").replace("µm", "um")
        how: dict[str, Any] = {}
        if isinstance(own.default, bool):
            how = {"action": argparse.BooleanOptionalAction}
        elif isinstance(own.default, tuple):
            how = {"nargs": 3, "type": float, "metavar": ZYX}
        elif isinstance(own.default, float):
            how = {"type": float}
        elif "choices" in own.metadata:
            how = {"choices": list(own.metadata["choices"].values())}
        group.add_argument(flag, help=tip, **how)


def _with_protocol(whole: "Study", options: argparse.Namespace) -> "Study":
    from .. import io
    from ..calibration import to_um
    from ..study import Protocol

    given = {n.name: value for n in _settings() if (value := getattr(options, n.name)) is not None}
    if bool(options.spacing) != bool(options.unit):
        raise StereologyError("--spacing and --unit go together, as in --spacing 20 5 5 --unit nm.")
    if options.spacing:
        given["spacing_um"] = to_um(options.spacing, options.unit)
    if "offset" in given:
        given.setdefault("measures_offset", False)
    detector = io.read_detector(options.detector) if options.detector else whole.detector
    return replace(
        whole, protocol=replace(whole.protocol or Protocol(), **given), detector=detector
    )


def _with_added(whole: "Study", path: Path) -> "Study":
    from ..study._folders import listing
    from ..study._table import merged, read_samples

    if not path.is_dir():
        return replace(whole, samples=merged(whole.samples, read_samples(path)))
    found = listing(path)
    samples, warnings = found.added_to(whole.samples, found.table())
    guess = "Animals, groups and labels were guessed from the names. Check them, or give a table."
    warn([*found.doubts(samples=whole.samples), *warnings, guess])
    return replace(whole, samples=samples)


def _new(options: argparse.Namespace) -> None:
    from ..study import Study, write_study
    from ..study._file import SUFFIX

    table = Path(options.samples).absolute()
    path = Path(options.output or (table if table.is_dir() else table.with_suffix("")))
    path = path if path.suffix == SUFFIX else path.with_name(path.name + SUFFIX)
    if path.exists():
        raise StereologyError(
            f"{path} exists, and may hold work. Choose another name with --output, or add to it "
            "with 'study run --add'."
        )
    whole = _with_protocol(_with_added(Study(()), table), options)
    warn(f"{file} does not exist." for n in whole.samples for file in n.files if not file.exists())
    write_study(path, whole := replace(whole, paired=options.paired, blind=options.blind))
    _print_states(whole)
    print(f"Wrote {path}. Now: napari-stereology study run")


def _run(options: argparse.Namespace) -> None:
    from .. import study
    from ..study._study import FAILED_RUN

    with _saving(Path(options.study)) as saver:
        whole = _with_protocol(saver.saved, options)
        if options.add:
            whole = _with_added(whole, Path(options.add).absolute())
        saver.keep(whole)
        with progress_bar("Samples") as progress:
            whole = study.run(whole, overrule=options.overrule, progress=progress, keep=saver.keep)
    _print_states(whole)
    if not whole.blind:
        warn(study.pool(whole).warnings)
    if failed := sum(FAILED_RUN in sample.findings for sample in whole.samples):
        raise StereologyError(
            f"{failed} of {len(whole.samples)} samples failed. The others are saved. "
            "Mend these, and run again."
        )


def _print_states(whole: "Study") -> None:
    from ..study._listing import overview

    tables = [overview(whole, quantity) for quantity in _LISTED]
    values = [own.iloc[:, -1] for own in tables[1:] if own.iloc[:, -1].notna().any()]
    table = tables[0].dropna(axis=1, how="all") if values else tables[0]
    print(table.join(values).to_string(index=False, na_rep="", float_format="{:.4g}".format))


class _Saver:
    """Saves now and then, and never over what another program has saved meanwhile."""

    def __init__(self, path: Path) -> None:
        from ..study._file import BACKUP, read_study, stamp

        self._path, self._stamp, self._backup = path, stamp(path), BACKUP
        self.saved = self._latest = read_study(path)
        self._due_s = time.monotonic() + _SAVE_EVERY_S

    def keep(self, whole: "Study") -> None:
        self._latest = whole
        if (began_s := time.monotonic()) > self._due_s:
            self.save()
            self._due_s = time.monotonic() + max(_SAVE_EVERY_S, 20 * (time.monotonic() - began_s))

    def save(self) -> None:
        from ..study._file import SUFFIX, stamp, write_study

        if vars(self._latest) == vars(self.saved):
            return
        if stamp(self._path) != self._stamp:
            other = self._path.with_suffix(f".{datetime.now():%Y%m%d-%H%M%S}{SUFFIX}")
            warn(
                [f"{self._path.name} was saved elsewhere meanwhile. This run goes to {other.name}."]
            )
            self._path = other
        write_study(self._path, self._latest, backup=self._backup)
        self.saved, self._stamp, self._backup = self._latest, stamp(self._path), ""


@contextmanager
def _saving(path: Path) -> Iterator[_Saver]:
    saver = _Saver(path)
    try:
        yield saver
    finally:
        saver.save()
