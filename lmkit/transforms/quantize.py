"""Round a back-off model's values to a few an order, and pack it. Unigrams stay exact."""

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats
from lmkit.errors import DataError
from lmkit.models.backoff import BackoffModel
from lmkit.models.quantized.model import QuantizedModel
from lmkit.models.quantized.packing import finite, packed_level
from lmkit.ngrams.union import MAX_NGRAMS
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.text.vocabulary import Vocabulary

_SAMPLE = 1 << 19  # values of a column on which its table is fitted
_LLOYD_STEPS = 30


def _centres(values: Doubles, counts: Array, n: int) -> Doubles:
    """Return at most n numbers with a low squared distance from the ascending values, by Lloyd's method.

    The first cells have a density that goes as the cube root of the values' own (Panter and Dite 1951).
    High probabilities are few, but much used, and decide how far a sum strays from one: they weigh more.
    """
    gaps = np.gradient(values)
    weights = counts / counts.sum() + 10 ** np.minimum(values, 0) * np.minimum(gaps, 1)
    shares = np.cbrt(weights * gaps**2)
    for _ in range(10):  # No value needs more than a cell to itself.
        shares = np.minimum(shares, shares.sum() / n)
    middles = np.cumsum(shares) - shares / 2
    starts = middles.searchsorted(np.arange(n) * (shares.sum() / n))
    for _ in range(_LLOYD_STEPS):
        starts = np.unique(starts[starts < len(values)])
        centres = np.add.reduceat(values * weights, starts) / np.add.reduceat(weights, starts)
        starts = np.append(0, values.searchsorted((centres[:-1] + centres[1:]) / 2))
    return centres


def value_table(column: Floats, size: int, work: Workspace) -> Floats:
    """Return at most `size` ascending values that stand for a column."""
    extremes = work.each(
        lambda start, stop: [column[start:stop].min(), column[start:stop].max()], len(column)
    )
    sample = np.append(column[:: len(column) // _SAMPLE + 1], np.array(extremes or [[0]], np.float32))
    values, counts = np.unique(finite(sample), return_counts=True)
    table = values
    if len(values) > size:
        table = _centres(values.astype(np.float64), counts, size).astype(np.float32)
        if counts[values == 0].sum() * size > len(sample):  # the back-off of a context with no words
            table[np.argmin(np.abs(table))] = 0
    return table


def _table(column: Floats, bits: int, work: Workspace) -> Floats:
    """As `value_table`, with a power of two as the number of values."""
    table = value_table(column, 1 << bits, work)
    return np.pad(table, (0, (1 << (len(table) - 1).bit_length()) - len(table)), mode="edge")


def quantized(model: BackoffModel, earlier_rounding: float, bits: int, work: Workspace) -> QuantizedModel:
    trie, levels = model.trie, []
    if max(trie.sizes) > MAX_NGRAMS:
        raise DataError(f"a quantised model holds at most {MAX_NGRAMS:,} n-grams an order; prune this one")
    worst = backoff_error = 0.0  # A score has one probability, and perhaps the back-offs from its order up.
    with progress("quantising", sum(trie.sizes[1:]), "n-gram") as bar:
        for k in range(trie.order - 1, 0, -1):
            backoffs = np.zeros(1, np.float32)
            if k + 1 < trie.order:
                backoffs = _table(model.log_backoffs[k], bits, work)
            level, errors = packed_level(model, k, _table(model.log_probs[k], bits, work), backoffs, work)
            levels.append(level)
            backoff_error += errors[1]
            worst = max(worst, errors[0] + backoff_error)
            bar.advance(level.size)
    unigram_backoffs = model.log_backoffs[0] if levels else np.zeros(trie.sizes[0], np.float32)
    rounding = round(min((1 + earlier_rounding) * 10 ** min(worst, 30), 1e30) - 1, 6)
    training = {**model.training, "bits": bits}
    vocabulary = Vocabulary(model.vocabulary.lexicon.compact(), model.vocabulary.tokenizer)
    first_bigram = trie.levels[1].first_child if levels else np.zeros(trie.sizes[0] + 1, np.uint32)
    unigrams = model.log_probs[0], unigram_backoffs
    return QuantizedModel(
        vocabulary, unigrams, work.converted(first_bigram, np.uint32), levels[::-1], rounding, training
    )
