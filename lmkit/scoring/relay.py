"""Batches of one text, scored on several threads by a scorer that follows the document.

Only a batch's first document depends on the batch before it, and only its last one matters to the next.
"""

from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Floats, Ids, Lengths, Nodes
from lmkit._core.scorer import Scorer


@dataclass(frozen=True)
class Leg:
    """Scores one batch. The legs must start in order, and each must be run."""

    spare: Scorer  # never used, but forked
    before: Future[Scorer]  # has seen the text up to this batch
    after: Future[Scorer]

    def score(self, ids: Ids, breaks: Nodes) -> tuple[Floats, Lengths]:
        """As Scorer.score."""
        try:
            if not len(breaks):
                scorer = self.before.result()
                scored = scorer.score(ids)
                self.after.set_result(scorer)
                return scored
            first, last = int(breaks[0]), int(breaks[-1])
            scorer = self.spare.fork()
            tail = scorer.score(ids[last:], np.zeros(1, np.int64))
            self.after.set_result(scorer)
            middle = self.spare.fork().score(ids[first:last], breaks - first)
            head = self.before.result().score(ids[:first])
        except BaseException as error:
            if not self.after.done():
                self.after.set_exception(error)  # Otherwise the next leg would wait for ever.
            raise
        return np.concatenate([head[0], middle[0], tail[0]]), np.concatenate([head[1], middle[1], tail[1]])


def legs(scorer: Scorer) -> Iterator[Leg]:
    """Yield a leg for each batch. The first goes on from what the scorer has seen, and uses it up."""
    spare, before = scorer.fork(), Future[Scorer]()
    before.set_result(scorer)
    while True:
        leg = Leg(spare, before, Future())
        yield leg
        before = leg.after
