"""Which section hangs on which, and which are to blame where a match is faulty."""

from dataclasses import dataclass, field

import numpy as np

from .._common.errors import StereologyError
from . import _transform as tf
from ._chain import Link
from ._geometry import BLANK, FOLDED, TWICE
from ._matching import WIDEST_BRIDGE, Matcher
from ._pair import Match


@dataclass
class Chain:
    quality: np.ndarray
    links: list[Link] = field(default_factory=list)
    reasons: dict[int, str] = field(default_factory=dict)

    def hang(self, section: int, parent: int, found: Match | None) -> None:
        """Without a match, a section is taken to lie as its parent does."""
        self.links.append(Link(section, parent, tf.IDENTITY if found is None else found.transform))
        if found is not None:
            self.quality[section] = found.quality
            self.quality[parent] = self.quality[parent] or found.quality


def link_sections(matcher: Matcher) -> Chain:
    chain = Chain(np.zeros(matcher.count), reasons=dict.fromkeys(matcher.blank, BLANK))
    sections = [z for z in range(matcher.count) if z not in matcher.blank]
    at, is_proven = 0, False
    while at < len(sections) - 1:
        matcher.report(matcher.count - 1)
        anchor, ahead = sections[at], sections[at + 1 : at + 1 + WIDEST_BRIDGE]
        fault, odder = matcher.fault(anchor, ahead[0]), matcher.odder(anchor, ahead[0])
        is_to_blame = (
            bool(fault) and odder == anchor and not _lies_between_sound(matcher, anchor, ahead)
        )
        across = (n for n, z in enumerate(ahead) if not matcher.fault(anchor, z))
        # The next section is cleared of blame by matching the one after it.
        is_cleared = odder is None and len(ahead) > 1 and not matcher.fault(*ahead[:2])
        is_gap = fault == "poor match" and is_cleared
        skipped = None if is_to_blame or is_gap else next(across, None)
        if skipped is None:
            is_to_blame |= is_cleared and not is_proven
            chain.reasons.setdefault(anchor if is_to_blame else ahead[0], fault)
        for z in ahead[: skipped or 0]:
            chain.reasons[z] = matcher.fault(anchor, z)
        for z in ahead[: (skipped or 0) + 1]:
            chain.hang(z, anchor, matcher(anchor, z))
        at, is_proven = at + (skipped or 0) + 1, skipped is not None
    if not chain.quality.any():
        raise StereologyError(
            "No two sections have anything in common. Check that they are consecutive and show "
            "the same place, or align them by hand with point pairs."
        )
    for z in matcher.blank:
        chain.hang(z, min(sections, key=lambda other: abs(other - z)), None)
    return chain


def _lies_between_sound(matcher: Matcher, anchor: int, ahead: list[int]) -> bool:
    """Whether a fold parts the next section from both its neighbours, which match each other."""
    return (
        len(ahead) > 1
        and matcher.fault(anchor, ahead[0]) == FOLDED == matcher.fault(*ahead[:2])
        and not matcher.fault(anchor, ahead[1])
    )


def unfold_sections(matcher: Matcher, chain: Chain) -> bool:
    """Lay each folded section flat against its nearest sound neighbour. False if there is none."""
    sound = [z for z in range(matcher.count) if z not in chain.reasons]
    for z in [z for z, reason in chain.reasons.items() if reason == FOLDED]:
        near = [n for n in sound if abs(n - z) <= WIDEST_BRIDGE]
        for other in sorted(near, key=lambda n: abs(n - z))[:2]:
            if matcher.unfold(z, other):
                break
    return bool(matcher.folds)


def twins(matcher: Matcher, chain: Chain) -> dict[int, str]:
    """Sections that are far more like the one before than neighbours in this series are."""
    pairs = [(n.parent, n.section) for n in chain.links if n.section == n.parent + 1]
    quality = {b: found.quality for a, b in pairs if (found := matcher(a, b))}
    if not quality:
        return {}
    values = np.array([*quality.values()])
    scores = np.arctanh(np.minimum(values, 0.98))
    usual = np.percentile(scores, 60, method="lower")
    is_plain = scores > max(1.55 * usual, usual + 0.35, np.arctanh(0.7))
    # Thin slices are nearly as alike as twins, and noise holds both down.
    excess = values - np.percentile(values, 50, method="lower")
    stands_out = excess >= max(8 * np.percentile(np.abs(excess), 50, method="lower"), 0.02)
    share = 0.97 if len(values) > 1 else 0.985
    return {
        z: TWICE
        for n, z in enumerate(quality)
        if is_plain[n]
        or ((stands_out[n] or len(values) == 1) and values[n] > share * matcher.ceiling(z - 1, z))
    }
