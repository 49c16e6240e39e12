"""The files of a folder, sorted into stacks and their labels by their names and their voxels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from .._common.errors import StereologyError
from . import _file_names as names
from ._nearness import is_nearer, plainly_theirs
from ._work.images import is_grey, looks_like_labels, open_part

Kind = tuple[str, ...]


@dataclass(frozen=True)
class Family:
    """The files of one sample."""

    #: None for labels without an image.
    stack: Path | None
    #: What each file of labels is called beyond its stack.
    labels: dict[Path, Kind]

    def candidates(self, wanted: Kind | None = None) -> list[Path]:
        """The files that may be its objects, the plainest name first and 'auto' last.

        Where the ``wanted`` kind is missing, another version of that kind stands in.
        """
        if exact := [path for path, kind in self.labels.items() if kind == wanted]:
            return exact
        ranks = {path: names.rank(kind) for path, kind in self.labels.items()}
        best = min((n for n in ranks.values() if n is not None), default=None)
        best = best if wanted is None else names.rank(wanted)
        found = [path for path, own in ranks.items() if own == best and own is not None]
        return sorted(found, key=lambda n: ("auto" in self.labels[n], len(self.labels[n])))

    def lacks(self, labels: Path) -> bool:
        """It has no labels, or these are synapses and it has only masks or organelles."""
        if not names.is_named_as_synapses(labels):
            return not self.labels
        return not any(map(names.is_sure, self.labels.values()))

    def files(self, wanted: Kind | None = None) -> tuple[Path, Path | None]:
        """For the columns stack and labels. Without an image, the labels are the stack."""
        taken = self.candidates(wanted)
        if self.stack is None:
            return (taken or self.candidates() or list(self.labels))[0], None
        return self.stack, next(iter(taken), None)


def families(files: Sequence[Path], home: Path) -> list[Family]:
    """Labels beside their stack are never a sample, as they would pool with its animal."""
    labels = [path for path in files if _holds_labels(path, files, home)]
    found = {path: Family(path, {}) for path in files if path not in labels}
    alone = []
    for path in labels:
        fits = {stack: own for stack in found if (own := names.fit(path, stack))}
        if fits:
            stack = max(fits, key=lambda n: fits[n].closeness)
            found[stack].labels[path] = fits[stack].kind
        else:
            alone.append(path)
    for path, stack in _by_nearness(alone, found).items():
        tissue = names.words_of(stack, home)
        kind = tuple(n for n in names.words_of(path, home) if n not in tissue)
        found[stack].labels[path] = kind if names.has_kind(kind) else (*kind, "labels")
        found.pop(path, None)
    taken = {path for own in found.values() for path in own.labels}
    found |= _without_images([path for path in alone if path not in taken], home)
    return [found[path] for path in files if path in found]


def _by_nearness(alone: list[Path], found: dict[Path, Family]) -> dict[Path, Path]:
    """The stacks of labels that are named for none, such as m1/volume for m1/tracing."""
    bare = [path for path, own in found.items() if not own.labels]
    glance = cache(_glance)
    labels = [*alone, *(path for path in bare if glance(path)[1])]
    stacks = [path for path in found if path not in labels]
    sure = {
        path: stack
        for path in labels
        if (stack := plainly_theirs(path, stacks))
        and found[stack].lacks(path)
        and glance(path)[0] == glance(stack)[0]
    }
    # Beside m1_CA1_synapses, m1_DG_synapses are not those of m1_CA1_aligned.
    return {
        path: stack
        for path, stack in sure.items()
        if not any(is_nearer(stack, other, path) for other in sure if sure[other] == stack)
    }


def _glance(path: Path) -> tuple[tuple[int, ...], bool]:
    """The shape in z, y and x, and whether the voxels are those of labels."""
    try:
        stack = open_part(path, {})
        return tuple(stack.data.shape[-3:]), looks_like_labels(stack)
    except StereologyError:  # The run will say what is wrong with it.
        return (), False


def _without_images(labels: list[Path], home: Path) -> dict[Path, Family]:
    """By their first file. m1_synapses_v2 and m1_mito go with m1_synapses."""
    tissues = {path: names.tissue_of_labels(path, home) for path in labels}
    found: dict[Path, Family] = {}
    for path in sorted(labels, key=lambda n: len(tissues[n])):
        # A file that is only called 'labels' has no claim on those that name their tissue.
        named = (n for n in found if tissues[n] or not tissues[path])
        earlier = (n for n in named if set(tissues[n]) <= set(tissues[path]))
        fits = {n: own for n in earlier if (own := names.fit_to_words(path, home, tissues[n]))}
        first = max(fits, key=lambda n: fits[n].closeness, default=path)
        own = fits.get(first) or names.fit_to_words(path, home, tissues[path])
        found.setdefault(first, Family(None, {})).labels[path] = own.kind if own else ()
    return found


def _holds_labels(path: Path, files: Sequence[Path], home: Path) -> bool:
    """A name does not settle it: m1_PSD may be a stained channel, and m1_gt a mask."""
    fits = [own for other in files if (own := names.fit(path, other))]
    is_said = names.has_kind(names.words_of(path, home))
    if any(names.is_by_product(own.kind) for own in fits):
        return True
    if not (is_said or fits):
        return False
    try:
        stack = open_part(path, {})
        return not is_grey(stack) if is_said else looks_like_labels(stack, is_expected=True)
    except StereologyError:  # The run will say what is wrong with it.
        return is_said
