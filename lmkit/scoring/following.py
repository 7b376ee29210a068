"""Batches of one text, scored on several threads by a scorer that follows the document.

Only a batch's first document depends on the batch before it, and only its last one matters to the next.
"""

from collections.abc import Iterator
from concurrent.futures import Future

import numpy as np

from lmkit._core.arrays import Floats, Ids, Lengths, Nodes
from lmkit._core.scorers import Scorer
from lmkit.runtime.immutable import immutable


@immutable
class BatchScorer:
    """Scores one batch. These must start in order, and each must be run."""

    spare: Scorer  # It sees no text. Each document that starts in the batch gets a fork of it.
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
                self.after.set_exception(error)  # Otherwise the next batch would wait for ever.
            raise
        return np.concatenate([head[0], middle[0], tail[0]]), np.concatenate([head[1], middle[1], tail[1]])


def batch_scorers(scorer: Scorer) -> Iterator[BatchScorer]:
    """Yield one for each batch. The first goes on from what the scorer has seen, and uses it up."""
    spare, before = scorer.fork(), Future[Scorer]()
    before.set_result(scorer)
    while True:
        batch = BatchScorer(spare, before, Future())
        yield batch
        before = batch.after
