"""What counts show of copies: a training text that repeats itself, or that has some of the validation text.

These checks need no text, so counts files and a cluster get the same answers as the text would.
"""

import math

import numpy as np

from lmkit._core.arrays import Array, Ids, Mask, Nodes, Unsigned
from lmkit.corpus.copies import NATURAL_SHARE, copied_counts, without_sentences
from lmkit.corpus.tokens import Corpus
from lmkit.counting.counts import NgramCounts
from lmkit.errors import DataError
from lmkit.estimators.discounting import Histogram, counts_of_counts
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, EOS

_LARGEST_COUNT = 62  # that a Histogram tells from higher ones
_FEWEST_NGRAMS = 200  # Fewer may come from a few sentences that recur by chance.
_CHANCE = 1e-4  # that new text has a run which is taken for a copy
_LEAST_CHANCE_OF_RARE = 0.2  # Neighbouring n-grams overlap, so one rare phrase gives several.
_NEARLY_ALL = 0.9
_TRAINING = "the training text"


def _counts_of_counts(top: Unsigned | Histogram, work: Workspace) -> Array:
    return np.append(0, counts_of_counts(top, _LARGEST_COUNT, work))


def _times_repeated(n: Array) -> int:
    """Return how often the copied part of a text comes, or 1. n[k] of its longest n-grams occur k times."""
    k = np.arange(len(n))
    copied = n * copied_counts(n) * (k < _LARGEST_COUNT)
    if copied.sum() < _FEWEST_NGRAMS or ((k - 1) * copied).sum() <= NATURAL_SHARE * (k * n).sum():
        return 1
    return int((k * copied).argmax())


def warn_of_repetition(top: Unsigned | Histogram, work: Workspace) -> None:
    """`top` has the raw counts of the longest n-grams, which are not unigrams."""
    if _times_repeated(_counts_of_counts(top, work)) > 1:
        log.warning(
            "much of the text is repeated, so the model will do worse on text that it has not seen; if the "
            "copies are accidental, remove them, as `awk '!NF || !seen[$0]++'` and train-ensemble do"
        )


def _longest_counts(counts: NgramCounts, ids: Ids, levels: Nodes, work: Workspace) -> Array:
    """Return the count of the n-gram that ends at each token, given its level in the trie."""
    found = np.zeros(len(ids), np.uint64)
    for k, nodes in enumerate(counts.trie.match(ids, work)):
        seen = (levels == k) & (nodes >= 0)
        found[seen] = work.take(counts.columns[k], nodes[seen])
    return found


def _seen_sentences(counts: NgramCounts, ids: Ids, work: Workspace) -> Mask:
    """Return which sentences lie mostly in runs of text that the counts have.

    In new text, an n-gram that the training text has just once is rarer than one that it lacks: by Good and
    Turing, the odds are 2 n_2 to n_1. So a run without any of the second kind is a copy if it has many of the
    first kind within a sentence, or some in most of its many sentences. In a text that comes m times, an
    n-gram with the count m is rare too.
    """
    n = _counts_of_counts(counts.columns[-1], work)
    times = _times_repeated(n)
    once = n[list({1, times})].sum()
    twice = n[2 * times] if 2 * times < len(n) else n[2]
    chance_of_rare = max((2 * twice + 1) / (once + 2 * twice + 2), _LEAST_CHANCE_OF_RARE)
    many = math.log(_CHANCE) / math.log(chance_of_rare)

    is_start = ids == BOS
    sentences = np.cumsum(is_start) - 1
    levels = np.minimum(np.arange(len(ids)) - np.flatnonzero(is_start)[sentences], counts.trie.order - 1)
    found = _longest_counts(counts, ids, levels, work)
    is_new = found == 0
    runs = np.cumsum(is_new)
    pieces = runs + sentences  # A piece is the part of a run that lies in one sentence.
    rare = np.bincount(pieces, (found == 1) | (found == times))[pieces]
    starts_piece = is_new | is_start
    rare_pieces = np.bincount(runs, (rare > 0) & starts_piece)[runs]
    rare_pieces *= 2 * rare_pieces > np.bincount(runs, starts_piece)[runs]
    copied = ~is_new & (np.maximum(rare, rare_pieces) >= many)
    covered = copied.copy()
    for k in range(1, counts.trie.order):  # An n-gram covers its context too.
        covered[:-k] |= copied[k:] & (levels[k:] >= k)
    return 2 * np.bincount(sentences, covered) > np.bincount(sentences)


def _has_same_words(counts: NgramCounts, valid: Corpus) -> bool:
    """Whether each word is as common in the validation text as in the training text."""
    own, other = counts.columns[0], np.bincount(valid.ids, minlength=len(counts.vocabulary))
    return np.allclose(own * float(other[EOS]), other * float(own[EOS]), rtol=1e-12, atol=0)


def not_held_out(name: str, training: str = _TRAINING) -> DataError:
    return DataError(
        f"{name}: this validation text is in {training}, and tuning on it would ruin the model; "
        "give --valid text that is held out, or leave --valid out"
    )


def without_seen(valid: Corpus, seen: Mask, share: float, name: str, training: str = _TRAINING) -> Corpus:
    """Return a validation text without the sentences that training has seen, which are a `share` of it."""
    if share >= _NEARLY_ALL:
        raise not_held_out(name, training)
    if share <= NATURAL_SHARE:
        return valid
    log.warning(
        "%s: at least %.0f%% of this text is in %s too; that part is left out of the tuning, "
        "but makes the validation perplexity too good",
        name,
        100 * share,
        training,
    )
    return without_sentences(valid, seen)


def held_out_part(valid: Corpus, name: str, counts: NgramCounts, work: Workspace) -> Corpus:
    """Return the validation text without what the training text has of it, or refuse it if that is all."""
    if _has_same_words(counts, valid):
        raise not_held_out(name)
    if counts.trie.order == 1:
        return valid
    seen = _seen_sentences(counts, valid.ids, work)
    return without_seen(valid, seen, float(seen[np.cumsum(valid.ids == BOS) - 1].mean()), name)
