"""How the sample's sections were aligned, for its methods."""

from ..._blocks.arrays import Progress
from ..._common.finding import Finding
from ...alignment import Alignment
from ...alignment._geometry import LOST
from ...alignment._series import is_unaligned
from .._work.work import Work

TITLE = "Alignment"


def finding(work: Work, progress: Progress | None) -> Finding | None:
    if work.image is None or (shown := work.image.notes.shows) is None or is_unaligned(shown):
        return None
    summary = f"{len(shown)} sections were aligned by {shown.model} transforms."
    if shown.model == "none":
        summary = f"{len(shown)} sections were placed by hand."
    return Finding(TITLE, summary, " ".join([summary, *_changes(shown)]), warnings=shown.warnings)


def _changes(shown: Alignment) -> list[str]:
    kept = [n for n in shown.sources if n >= 0]
    counts = {
        "dropped": len(shown.source_shapes) - len(kept),
        "lost, which stay in the volume": list(shown.reasons.values()).count(LOST),
        "flipped": sum(map(shown.is_flipped, range(len(shown)))),
        "folded or torn, with each side aligned on its own": len(shown.folds),
    }
    changes = {
        "The order of sections was corrected.": kept != sorted(kept),
        "Curtains were removed.": shown.remove_curtains,
        "Brightness was evened out between sections.": shown.even_brightness,
    }
    counted = [f"Sections {what}: {count}." for what, count in counts.items() if count]
    return [*counted, *(text for text, is_so in changes.items() if is_so)]
