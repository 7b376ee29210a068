"""From the samples' mean seating to a back-off model.

p(w|u) = (c(uw) - d t(uw)) / (theta + c(u)) + gamma(u) p(w|u')
gamma(u) = (theta + d t(u)) / (theta + c(u))
"""

from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Floats
from lmkit.estimators.base import Job
from lmkit.estimators.interpolation import interpolated_model
from lmkit.estimators.mcmc.seating import MeanSeating
from lmkit.models.backoff import BackoffModel


def averaged_model(
    job: Job, seatings: list[MeanSeating], parameters: list[Doubles], training: dict[str, Any]
) -> BackoffModel:
    trie = job.counts.trie
    work = job.work

    def smooth(k: int, lower: Floats) -> tuple[Floats, Floats]:
        probs = work.gather(lower, trie.suffix(k, work))
        gamma = seatings[k].gamma(parameters[k], work)
        probs *= work.gather(gamma, seatings[k].restaurant_of)
        probs += seatings[k].own(parameters[k], work)
        return np.minimum(probs, 1, out=probs), gamma

    return interpolated_model(job.counts, trie.sizes[0], smooth, training, work)
