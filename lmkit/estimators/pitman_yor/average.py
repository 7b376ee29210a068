"""From the samples' mean seating to a back-off model.

p(w|u) = (c(uw) - d t(uw)) / (theta + c(u)) + gamma(u) p(w|u')
gamma(u) = (theta + d t(u)) / (theta + c(u))
"""

from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles
from lmkit.estimators.base import Job
from lmkit.estimators.mcmc.seating import MeanSeating
from lmkit.models.backoff import BackoffModel, to_log10
from lmkit.text.vocabulary import BOS


def averaged_model(
    job: Job, seatings: list[MeanSeating], parameters: list[Doubles], training: dict[str, Any]
) -> BackoffModel:
    trie, work = job.counts.trie, job.work
    lower = np.array([1 / (trie.sizes[0] - 1)], np.float32)
    log_probs, log_backoffs = [], []
    for k, (seating, own) in enumerate(zip(seatings, parameters, strict=True)):
        probs, gamma = work.gather(lower, trie.suffix(k, work)), seating.gamma(own, work)
        probs *= work.gather(gamma, seating.restaurant_of)
        probs += seating.own(own, work)
        np.minimum(probs, 1, out=probs)
        if k:
            log_probs.append(to_log10(lower, work))
            log_backoffs.append(to_log10(gamma, work))
        lower = probs
    log_probs.append(to_log10(lower, work))
    log_probs[0][BOS] = 0  # as lmplz writes it
    return BackoffModel(job.counts.vocabulary, trie, log_probs, log_backoffs, training)
