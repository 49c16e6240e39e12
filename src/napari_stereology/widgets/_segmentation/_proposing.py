"""Run any search, and put its proposals in the place of the earlier ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..._blocks.arrays import Progress
from ...objects._classes import PROPOSED
from ...objects._runs import renumbered
from ...segmentation import Detector, Proposals
from ...segmentation._queue import renewed
from .._bridge import layers
from .._bridge.objects import SEARCH, Objects
from .._dock.bricks import place_default, plan_of
from .._dock.dock import Dock
from ._occupied import Occupied


class Proposing:
    def __init__(self, dock: Dock, review: Callable[[], None]) -> None:
        self._dock, self._session, self._review = dock, dock.session, review

    def _objects(self) -> Objects:
        layers.spacing_um(self._session.need_image())
        return self._session.objects or self._session.new_labels()

    def arguments(self) -> dict[str, Any]:
        """Those that all searches take."""
        objects, image = self._objects(), self._session.need_image()
        layers.check_same_grid(objects.layer, image)
        return {
            "image": layers.stack_data(image),
            "spacing": layers.spacing_um(image),
            "occupied": Occupied(self._session, objects.editable_data(), objects.unreviewed),
            "suspect": layers.suspect_sections(image),
        }

    def searcher(self) -> Callable[[Detector, Progress | None], Proposals]:
        """Work that is safe in a worker."""
        given, objects = self.arguments(), self._objects()
        given["known"] = objects.runs.only(objects.runs.labels.difference(objects.unreviewed))
        given["rejected"] = objects.rejected
        return lambda detector, progress: detector.propose(**given, progress=progress)

    def submit(
        self,
        work: Callable[[Progress], Proposals],
        kind: str,
        in_words: Callable[[], str],
        then: Callable[[], object] = lambda: None,
    ) -> None:
        """``kind`` is the proposals' class. What ``then`` does is undone with the search."""
        objects = self._objects()

        def finish() -> None:
            # A detector that has learnt again is the same method.
            words, earlier = in_words(), layers.notes(objects.layer).searches
            others = (own for own in earlier if own.split(" from ")[0] != words.split(" from ")[0])
            self._session.edit(objects.layer, "a search", searches=(*others, words))
            then()

        if plan_of(self._session) is None:  # The review begins with what the count needs.
            place_default(self._dock)
        self._dock.jobs.submit(
            SEARCH, work, partial(self._add, objects, kind, finish), topic=SEARCH
        )

    def _add(self, objects: Objects, kind: str, then: Callable[[], object], new: Proposals) -> None:
        runs, waiting = objects.tracker.current_runs(objects.runs), objects.unreviewed
        # The review may have gone on during the search.
        decided = [runs.only(runs.labels.difference(waiting)), objects.rejected]
        found, staying = renewed(new, runs.only(waiting), objects.table, decided)
        if found.table.empty:
            then()
            return self._dock.say("Nothing more was found.", found.warnings)
        labels = objects.new_labels(len(found.table))

        def annotate() -> None:
            table = found.table.round(4).assign(
                review=PROPOSED, outline=PROPOSED, **{"class": kind}
            )
            objects.annotate(labels, **{name: own.to_numpy() for name, own in table.items()})
            objects.forget_decisions()
            then()
            kept = f" {len(staying)} earlier ones stay." if staying else ""
            self._dock.say(f"{len(labels)} proposals.{kept}", found.warnings)
            self._review()

        leaving = runs.only(set(waiting) - set(staying))
        objects.write_many(self._dock.jobs, renumbered(found.runs, labels), leaving, annotate)
