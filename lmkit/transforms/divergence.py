"""How much a back-off model loses against its teacher, on text that the teacher generates."""

import numpy as np

from lmkit._core.scorers import Scorer, require_sense
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, EOS

_STREAMS = 8
_LONGEST_SENTENCE = 200
_TINY = 1e-30


def divergence(teacher: Scorer, student: Scorer, tokens: int, work: Workspace) -> float:
    """Estimate the KL divergence in nats a token, from the whole distributions at about so many tokens."""
    scorers, length = (teacher, student), tokens // _STREAMS + 1

    def stream(seed: int) -> float:
        total, word, position = 0.0, EOS, 0
        for uniform in np.random.default_rng(seed).random(length):
            if word == EOS or position == _LONGEST_SENTENCE:
                word, position = BOS, 0
                states = [np.zeros(scorer.state_size, np.int64) for scorer in scorers]
            ids = np.array([word], np.uint32)
            states = [scorer.state_after(ids, state) for scorer, state in zip(scorers, states, strict=True)]
            p, q = (scorer.distribution(state) for scorer, state in zip(scorers, states, strict=True))
            require_sense(p.sum())
            p /= p.sum()
            total += float((p * np.log((p + _TINY) / (q + _TINY))).sum())
            word, position = min(int(p.cumsum().searchsorted(uniform)), len(p) - 1), position + 1
        return total / length

    return max(sum(work.map(stream, range(_STREAMS))) / _STREAMS, 0)
