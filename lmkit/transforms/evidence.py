"""How far an n-gram's own probability can be trusted, judged without the counts.

What an n-gram seen once adds to the lower order hardly holds on new text, however much the model makes of
it. With N(h) the number of words after h, let

    own(hw) = p(w|h) - backoff(h) p(w|h')      evidence(hw) = max(own(hw), 0) N(h) / backoff(h)

Under Kneser-Ney that is (c - D(c)) / mean D: a fraction for a count of one, and over a half for the rest.
"""

import numpy as np

from lmkit._core.arrays import Floats, Mask
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace

# The evidence that earns half the trust, and how sharply trust rises there. Both were chosen on the
# validation text of several corpora.
_HALF = 0.35
_STEEPNESS = 6
_LEAST_TRUST = 1e-5
_ROUNDING = 1e-7
# A context that leaves less of the lower order unseen has a back-off weight that is mostly rounding.
_LEAST_UNSEEN = 1e-4


def own_and_trust(
    trie: Trie, k: int, probs: list[Floats], backoffs: list[Floats], work: Workspace
) -> tuple[Floats, Floats]:
    """Return own(hw), and a trust from 0 to 1, for each n-gram of levels[k]."""
    level, followers = trie.levels[k], np.diff(trie.levels[k].first_child)
    own, trust = work.gather(probs[k - 1], trie.suffix(k, work)), work.empty(len(level), np.float32)
    is_full = level.sum_by_context(own) > 1 - _LEAST_UNSEEN

    def task(start: int, stop: int) -> None:
        span, h = slice(start, stop), level.contexts(start, stop)
        backoff = backoffs[k - 1][h].astype(np.float64)
        own[span] = probs[k][span] - backoff * own[span]
        odds = (np.maximum(own[span], 0) * followers[h] / (backoff * _HALF)) ** _STEEPNESS + _LEAST_TRUST
        trust[span] = np.where(is_full[h], 1, odds / (1 + odds))

    work.each(task, len(level))
    return own, trust


def trusted(
    trie: Trie, probs: list[Floats], backoffs: list[Floats], keep: list[Mask], work: Workspace
) -> list[Floats]:
    """Return p(w|h) where the n-grams that are not kept have only the trusted share of their own.

    `keep` starts at order 2. The rest of their mass goes to the lower order.
    """
    result = [probs[0]]
    for k, kept in enumerate(keep, 1):
        level = trie.levels[k]
        fixed = np.where(kept, probs[k], np.multiply(*own_and_trust(trie, k, probs, backoffs, work)))
        lower = work.gather(result[-1], trie.suffix(k, work))
        left, unseen = (
            np.maximum(1 - level.sum_by_context(part), _ROUNDING) for part in (fixed, lower * kept)
        )
        lower *= np.repeat((left / unseen).astype(np.float32), np.diff(level.first_child).astype(np.intp))
        result.append(np.where(kept, fixed, np.clip(fixed + lower, 0, 1)))
    return result
