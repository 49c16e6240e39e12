"""A whole study: the protocol applied to every sample, and every finding worked out."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from weakref import WeakKeyDictionary

from .._blocks.arrays import Progress, no_progress
from .._blocks.cluster import in_turn_or_on_workers
from .._common.errors import StereologyError
from ..io._files.reading import reading
from ..segmentation import Detector
from ._analyse import analysed, failure, findings_of
from ._applying import Applying
from ._masks import with_pieces_joined
from ._opening import opened, with_days
from ._study import FAILED_RUN, LastRun, Sample, Source, Study
from ._work.layers import Labels
from ._work.matching import with_match_noted
from ._work.memory import digest
from ._work.protocol import Protocol, first_given
from ._work.work import Work

_detectors: WeakKeyDictionary[Detector, str] = WeakKeyDictionary()
#: A sample is as this would leave it until a protocol is applied.
_UNTOUCHED = Protocol(areas=False)


def analyse(whole: Study, *, progress: Progress | None = None) -> Study:
    """The study with every finding worked out from its samples' work. It needs no napari.

    An analysis that fails gives a finding whose ``problem`` says why, and the others stand. Raw
    images are read only by those that need their pixels. A finding that differs from the saved
    one has a warning that says so. A sample from :func:`from_table` that has not been opened is
    first given the protocol, as by :func:`run`. Any other without work keeps its findings.
    """
    report, samples = progress or no_progress, list(whole.samples)
    for done, sample in enumerate(samples):
        still = partial(_still_at, report, done, len(samples))
        if sample.work is None and sample.source is not None:
            samples[done] = run_sample(sample, whole.protocol, whole.detector, progress=still)
        else:
            samples[done] = replace(sample, findings=analysed(sample, still))
        report(done + 1, len(samples))
    return replace(whole, samples=tuple(samples))


def run(
    whole: Study,
    *,
    overrule: bool = False,
    progress: Progress | None = None,
    keep: Callable[[Study], object] | None = None,
) -> Study:
    """The study with its protocol applied to every sample that is not up to date, and analysed.

    A sample that fails has the state "failed" and a finding that says why, and the others go on.
    Where a dask.distributed client is open, each sample goes to one of its workers.

    Parameters
    ----------
    overrule
        Also replace the settings that were changed by hand in single samples.
    keep
        Gets the study after each sample, for example to save it. A run of that goes on from there.
    """
    whole, report = replace(whole, protocol=whole.protocol or Protocol()), progress or no_progress
    due = [n for n, own in enumerate(whole.samples) if is_due(own, whole, overrule=overrule)]
    work = partial(run_sample, protocol=whole.protocol, detector=whole.detector, overrule=overrule)
    results = in_turn_or_on_workers(work, [whole.samples[n] for n in due], failed, report)
    for position, sample in zip(due, results, strict=True):
        whole = replace(
            whole, samples=(*whole.samples[:position], sample, *whole.samples[position + 1 :])
        )
        if keep is not None:
            keep(whole)
    return whole


def _still_at(progress: Progress, done: int, total: int, *_: int) -> None:
    progress(done, total)


def is_due(sample: Sample, whole: Study, *, overrule: bool = False) -> bool:
    """It reads no voxels."""
    if sample.work is None:
        return _source(sample) is not None
    return overrule or not is_up_to_date(sample, whole)


def is_up_to_date(sample: Sample, whole: Study) -> bool:
    wanted = _inputs(sample, whole.protocol or Protocol(), whole.detector)
    return (
        sample.last_run is not None and sample.last_run.inputs == wanted and bool(sample.findings)
    )


def _source(sample: Sample) -> Source | None:
    is_unopened = sample.work is None and sample.files and not set(sample.findings) - {FAILED_RUN}
    return sample.source or (Source({"stack": sample.files[0]}) if is_unopened else None)


def _inputs(sample: Sample, protocol: Protocol, detector: Detector | None) -> str:
    settings = _own(protocol, sample.source), _detector_digest(detector), _days(sample)
    return digest((settings, _work_digest(sample), _files_digest(sample.source), _code_digest()))


def _days(sample: Sample) -> str:
    return sample.source.days if sample.source else ""


def _own(protocol: Protocol, source: Source | None) -> Protocol:
    spacing_um = first_given(source.spacing_um, protocol.spacing_um) if source else None
    return replace(protocol, spacing_um=spacing_um or protocol.spacing_um, arrangement=False)


def _detector_digest(detector: Detector | None) -> str:
    if detector is not None and detector not in _detectors:
        _detectors[detector] = digest(detector)
    return "" if detector is None else _detectors[detector]


def _work_digest(sample: Sample) -> str:
    return hashlib.sha256(sample.work or b"").hexdigest()


def _files_digest(source: Source | None) -> str:
    return digest(source and ([sorted(_stamps(n)) for n in source.files.values()], source.channel))


def _files_in(path: Path) -> list[Path]:
    inner = (Path(home, name) for home, _, names in os.walk(path) for name in names)
    return sorted(inner) if os.path.isdir(path) else [path]


def _stamps(path: Path) -> Iterator[tuple[int, int]]:
    """The size and time of a file, or of all in a folder."""
    for file in _files_in(path):
        with suppress(OSError):
            status = file.stat()
            yield status.st_size, status.st_mtime_ns


@cache
def _code_digest() -> str:
    """Another version of the plugin may have corrected a method."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def failed(sample: Sample, why: str) -> Sample:
    return replace(sample, findings={**sample.findings, FAILED_RUN: failure("The protocol", why)})


def run_sample(
    sample: Sample,
    protocol: Protocol | None,
    detector: Detector | None,
    overrule: bool = False,
    progress: Progress = no_progress,
) -> Sample:
    """The steps before one that fails are kept."""
    sample, protocol = replace(sample, source=_source(sample)), protocol or Protocol()
    problems: list[str] = []
    with _caught(problems):
        sample = with_source_read(sample, protocol, progress)
        work = before = sample.read_work()
    if problems or sample.work is None:
        return failed(sample, problems[0]) if problems else sample
    own, last = _own(protocol, sample.source), sample.last_run or LastRun(_UNTOUCHED)
    search = digest((_detector_digest(detector), own.spacing_um, own.shrinkage))
    applying, was_untouched = Applying(own, last.protocol, overrule, progress), is_untouched(sample)
    with _caught(problems):
        for step in _steps(applying, detector, again=last.search not in ("", search)):
            work = step(work) if work.has_stack else work
            last = replace(last, protocol=_calibrated_as(own, last.protocol))
        if (days := _days(sample)) and (overrule or days != last.days):
            work, last = with_days(work, days), replace(last, days=days)
    sample = sample if work is before else sample.with_work(work)
    sample = replace(sample, findings=findings_of(work, progress))
    last = replace(last, work=_work_digest(sample) if was_untouched else "", inputs="")
    if problems:
        return failed(replace(sample, last_run=last), problems[0])
    is_whole = not any(finding.problem for finding in sample.findings.values())
    inputs = _inputs(sample, protocol, detector) if is_whole else ""
    return replace(sample, last_run=replace(last, protocol=own, search=search, inputs=inputs))


def _calibrated_as(protocol: Protocol, other: Protocol) -> Protocol:
    return replace(other, spacing_um=protocol.spacing_um, shrinkage=protocol.shrinkage)


def is_untouched(sample: Sample) -> bool:
    return sample.work is None or bool(
        sample.last_run and sample.last_run.work == _work_digest(sample)
    )


def with_source_read(sample: Sample, protocol: Protocol, progress: Progress) -> Sample:
    """Files that were written anew are read anew, unless that would cost someone's work."""
    source, last = sample.source, sample.last_run or LastRun(_UNTOUCHED)
    files, own = _files_digest(source), _own(protocol, source)
    if source is None or (sample.work is not None and not _exists(source)):
        return sample
    # How a mask falls into objects depends on how thick its lost sections are.
    is_resized = "labels" in source.files and own.spacing_um != last.protocol.spacing_um
    if (
        sample.work is not None
        and last.files == files
        and not (is_resized and is_untouched(sample))
    ):
        return sample
    if not is_untouched(sample):
        is_outdated = _labels_digest(source) != last.labels
        return replace(sample, last_run=replace(last, files=files, is_outdated=is_outdated))
    sample = sample.with_work(opened(source, own, progress))
    read = {"files": files, "work": _work_digest(sample), "labels": _labels_digest(source)}
    return replace(
        sample, last_run=LastRun(_calibrated_as(own, _UNTOUCHED), **read, is_outdated=False)
    )


def only_looked_at(before: Sample, after: Sample) -> Sample:
    """``after`` is ``before`` as a viewer has handed it back, in which no edit was noticed."""
    runs = [digest([n.runs for n in own.read_work().all(Labels)]) for own in (before, after)]
    if not is_untouched(before) or runs[0] != runs[1]:
        return after
    last = before.last_run or LastRun(_UNTOUCHED, files=_files_digest(before.source))
    return replace(after, last_run=replace(last, work=_work_digest(after)))


def _labels_digest(source: Source) -> str:
    paths = [path for role, path in source.files.items() if role != "stack"]
    sums = []
    for file in chain.from_iterable(map(_files_in, paths)):
        with reading(file), file.open("rb") as content:
            sums.append(hashlib.file_digest(content, "sha256").hexdigest())
    return digest(sums) if sums else ""


def _exists(source: Source | None) -> bool:
    return source is not None and all(map(os.path.exists, source.files.values()))


@contextmanager
def _caught(problems: list[str]) -> Iterator[None]:
    """One sample must not cost the others."""
    try:
        yield
    except StereologyError as error:
        problems.append(str(error))
    except MemoryError:
        problems.append("There is not enough memory for this stack.")
    except Exception as fault:
        logging.getLogger(__name__).exception("The protocol failed")
        problems.append(f"This is a fault in the plugin: {fault!r}.")


def _steps(
    applying: Applying, detector: Detector | None, *, again: bool
) -> Iterator[Callable[[Work], Work]]:
    yield from (applying.calibrate, with_pieces_joined, applying.align, applying.place_brick)
    if applying.protocol.search and detector is not None:
        yield partial(applying.search, detector=detector, again=again)
    yield from (applying.set_analyses, applying.set_boutons, with_match_noted)
