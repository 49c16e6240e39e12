"""What a reader of the pooled results must know."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd

from .._common.errors import first_few
from ..counting._count import GREY, ONE_VALUE, STRAYS
from ..objects._classes import ATTRIBUTES
from ..objects._pieces import FILLS
from ..spatial._distance import CORRECTED, PAPERS
from ._analyse import differences as corrected
from ._analyses.count import OFF_THE_GRID, OTHER_SHAPE
from ._analyses.doubts import DOUBTS
from ._analyses.sizes import OBJECTS, is_partly_scored
from ._classes import Comparable
from ._differences import differences, far_off
from ._file_names import is_named_for
from ._listing import in_order
from ._study import FAILED_RUN, Sample, Study, measures_of
from ._table import files_of, tissue_of
from ._twins import twins

#: Findings that a sample need not have, or that follow from another.
_OPTIONAL = {"alignment", "audit", "preparation", "sizes", "spines", FAILED_RUN}
#: Findings that do not rest on the sample's objects.
_INDEPENDENT = ("volume", "dendrite", "spines", "boutons", "turnover")
#: Groups whose shares of a factor's level differ by more than this are not alike in it.
_UNEVEN = 0.2


def is_half_reviewed(sample: Sample) -> bool:
    return bool((own := sample.standing) and own.needs_review and own.likely)


def unfinished(sample: Sample) -> Callable[[str], bool]:
    """Whether a quantity is short of the likely objects that no one has yet looked at."""
    others = (sample.findings[kind] for kind in _INDEPENDENT if kind in sample.findings)
    sound = {measure.quantity for finding in others for measure in finding.measures}
    return lambda quantity: is_half_reviewed(sample) and quantity not in sound


def cautions(
    study: Study,
    spellings: pd.DataFrame,
    by_class: Comparable,
    samples: pd.DataFrame,
    groups: pd.DataFrame,
    factors: tuple[str, ...],
) -> tuple[str, ...]:
    """``spellings`` has each sample's animal and group, as they are pooled."""
    names = [sample.name for sample in study.samples]
    cases = {
        **_of_failed_runs(study),
        **_of_results(study),
        "Too little of what is counted in {} has been given the classes that other samples have, "
        "so its results by those classes are left out. Class all its objects, with the same "
        "names.": [names[n] for n in by_class.unscored],
        "Not all that is counted in {} has a class or type. Results by class are then up to a "
        "tenth too low.": [names[n] for n in by_class.partly],
        "No synapse has been assigned or marked on the dendrites of {}, so its origins and shaft "
        "synapses per length are left out. Its spines are pooled. If there truly are none, open "
        "the sample and press 'No more synapses'.": [names[n] for n in by_class.spines_alone],
        "The density of {} is five times the usual, or a fifth of it. Check its voxel size and "
        "its objects.": far_off(samples),
        **_of_attributes(study),
        **_of_distances(study, groups),
        **_of_names(study, spellings, groups),
        **_of_lacking(study),
    }
    return (*differences(study), *_in_words(cases), *_of_factors(samples, factors))


def by_code(study: Study) -> list[str]:
    """For a blind count: those that tell of no group, by a name, a file or the samples' order."""
    coded = (replace(own := study.samples[n], name=own.code) for n in in_order(study))
    return _in_words(_of_results(replace(study, samples=tuple(coded))))


def _in_words(cases: dict[str, list[str]]) -> list[str]:
    return [words.replace("{}", first_few(own, 6)) for words, own in cases.items() if own]


def _of_failed_runs(study: Study) -> dict[str, list[str]]:
    cases: dict[str, list[str]] = {}
    for sample in study.samples:
        if FAILED_RUN in sample.findings:
            why = sample.findings[FAILED_RUN].problem.replace("{}", "{ }")
            cases.setdefault(f"The protocol failed on {{}}. {why}", []).append(sample.name)
    return cases


def _of_results(study: Study) -> dict[str, list[str]]:
    return {
        "A result of {} could not be worked out, and is not pooled. Its finding says why.": [
            n.name
            for n in study.samples
            if any(own.problem for kind, own in n.reported.items() if kind != FAILED_RUN)
        ],
        f"The labels and the stack of {{}} {OFF_THE_GRID}, and the labels' own is used. Open the "
        "sample, check its voxel size, and press Apply.": _warned(study, OFF_THE_GRID),
        f"The labels and the stack of {{}} {OTHER_SHAPE}, so the labels may be another stack's. "
        "Open the sample, and check its files.": _warned(study, OTHER_SHAPE),
        **{own.caution: _warned(study, own.warning) for own in DOUBTS if own.caution},
        f"All labelled voxels of {{}} {ONE_VALUE}. If that is a mask, open the sample and split "
        "it.": _warned(study, ONE_VALUE),
        "What is counted in {} may be greys, the background or the tissue, and not objects. Open "
        "the sample, and see what its count says.": _warned(study, GREY, STRAYS, FILLS),
        "Results of {} differ from those that were saved, as this version has corrected their "
        "method. The report says by how much.": corrected(study),
        "The file of labels for {} has changed, but is not read, as the sample has been worked on. "
        "To take it, remove the sample and add it again.": [
            n.name for n in study.samples if n.last_run and n.last_run.is_outdated
        ],
        "Likely proposals still wait in {}, which is therefore not pooled. Finish the review, "
        "drop the rest, or audit it.": [n.name for n in study.samples if is_half_reviewed(n)],
    }


def _warned(study: Study, *phrases: str) -> list[str]:
    return [
        n.name
        for n in study.samples
        if any(words in " ".join(own.warnings) for own in n.reported.values() for words in phrases)
    ]


def _of_attributes(study: Study) -> dict[str, list[str]]:
    tables = [
        (n.name, n.reported["sizes"].tables.get(OBJECTS, pd.DataFrame()))
        for n in study.samples
        if "sizes" in n.reported and not is_half_reviewed(n)
    ]
    return {
        f"Over a tenth of the counted objects in {{}} have no {column}. Proportions by {column} "
        "are among the others, and mislead if those were picked for their kind.": [
            name for name, rows in tables if is_partly_scored(rows, column)
        ]
        for column in ATTRIBUTES
    }


def _of_distances(study: Study, groups: pd.DataFrame) -> dict[str, list[str]]:
    def has(sample: Sample, quantity: str) -> bool:
        return any(measure.quantity.startswith(quantity) for measure in measures_of(sample))

    return {
        "The edge-corrected distance is missing for {}. Open the sample, and press Measure in "
        "the Nearest tab of the Spatial dock.": [
            n.name for n in study.samples if has(n, PAPERS) and not has(n, CORRECTED)
        ],
        f"{{}} is the paper's mean, which is shorter in thinner stacks. Compare groups by "
        f"'{CORRECTED}'.": [
            repr(name)
            for name, own in groups.groupby("quantity", sort=False)
            if name.startswith(PAPERS) and len(own) > 1
        ],
    }


def _of_names(study: Study, spellings: pd.DataFrame, groups: pd.DataFrame) -> dict[str, list[str]]:
    homes = spellings.groupby("animal", sort=False)["group"].nunique()
    uses = Counter(part for sample in study.samples for part in tissue_of(sample))
    most = groups.groupby("group", sort=False)["animals"].max()
    shared = [n.name for n in study.samples if any(uses[part] > 1 for part in tissue_of(n))]
    alike = [(a.name, b.name) for a, b in twins(study.samples)]
    return {
        "{} are made from the same files. If that is one piece of tissue, it counts twice.": shared,
        "Most objects of {} lie in the same places. If two are tracings of one stack, remove one, "
        "or it counts twice.": [" and ".join(n) for n in alike if not set(n) <= set(shared)],
        "The labels that make up {} are named for the stack of another sample of that animal. If "
        "they are of that stack, remove one sample, or it counts twice.": _retraced(study),
        "No animal is given for {}, which is therefore not pooled.": [
            n.name for n in study.samples if not n.animal.strip() and len(study.samples) > 1
        ],
        "Animal {} is in several groups, which are therefore not compared. If these are different "
        "animals, name them apart. If not, tick 'Same animals in each group'.": [
            name for name, count in homes.items() if name and count > 1 and not study.paired
        ],
        "Group {} has a single animal, which allows no interval and no test.": [
            name for name, animals in most.items() if name and animals < 2
        ],
    }


def _retraced(study: Study) -> list[str]:
    alone = (n for n in study.samples if n.source and list(n.source.files) == ["labels"])
    return [
        own.name
        for own in alone
        if any(
            is_named_for(files_of(own)[0], path)
            for other in study.samples
            if other.animal == own.animal and len(files_of(other)) > 1
            for path in files_of(other)
        )
    ]


def _of_lacking(study: Study) -> dict[str, list[str]]:
    kinds = {kind for sample in study.samples for kind in sample.reported} - _OPTIONAL
    others = [n for n in study.samples if not is_half_reviewed(n) and FAILED_RUN not in n.findings]
    return {
        f"There is no {kind} result for {{}}. Open the sample, and do that analysis.": [
            n.name for n in others if kind not in n.findings
        ]
        for kind in sorted(kinds)
    }


def _of_factors(samples: pd.DataFrame, factors: tuple[str, ...]) -> Iterator[str]:
    own = samples[samples["pooled"]].drop_duplicates(["group", "animal", "sample", *factors])
    for factor in factors if len(own) else ():
        if lacking := own.loc[own[factor] == "", "sample"].tolist():
            yield f"No {factor} is given for {first_few(lacking, 6)}, which its tests leave out."
        shares = pd.crosstab(own["group"], own[factor], normalize="index")
        if (shares.max() - shares.min()).max() > _UNEVEN:
            yield (
                f"The groups are not sampled alike in {factor}, so a plain difference between them "
                "may be one of that. Go by the mixed model, or compare within each level."
            )
