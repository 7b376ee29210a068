"""Round a back-off model's values to a few an order, and pack it. Unigrams stay exact."""

from collections.abc import Callable

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids
from lmkit._core.quantizer import nearest_codes, write_blocks
from lmkit._core.ranked import BLOCK_SIZE, SPARE
from lmkit.errors import DataError
from lmkit.models.backoff import BackoffModel
from lmkit.models.quantized import QuantizedModel, RankedLevel, RankedModel
from lmkit.ngrams.trie import Trie
from lmkit.ngrams.union import MAX_NGRAMS
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.text.vocabulary import Vocabulary

_SAMPLE = 1 << 19  # values of a column on which its table is fitted
_USUAL_SAMPLE = 1 << 12
_LLOYD_STEPS = 30
_LOG_LIMIT = 1e30


def _finite(values: Floats) -> Floats:
    return np.fmin(np.fmax(values, -_LOG_LIMIT), _LOG_LIMIT)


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
    values, counts = np.unique(_finite(sample), return_counts=True)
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


def _usual(backoffs: Floats, table: Floats, first_child: Ids, work: Workspace) -> list[int]:
    """Return the commonest pair of a number of children and the code of a back-off, in a sample."""
    nodes = np.arange(0, len(backoffs), len(backoffs) // _USUAL_SAMPLE + 1)
    children = work.take(first_child, nodes + 1) - work.take(first_child, nodes)
    codes = nearest_codes(_finite(work.take(backoffs, nodes)), table)[0]
    pairs, counts = np.unique(children.astype(np.int64) << 16 | codes, return_counts=True)
    return list(divmod(int(pairs[counts.argmax()]), 1 << 16)) if len(pairs) else [0, 0]


def _keys(trie: Trie, k: int, work: Workspace) -> Callable[[int, int], Ids]:
    """Return a function that gives, for a range of levels[k], each suffix's place among its siblings."""
    suffix = trie.suffix(k, work)
    firsts = work.gather(trie.levels[k - 1].first_child, trie.suffix(k - 1, work))
    return lambda a, b: (suffix[a:b] - firsts[trie.levels[k].contexts(a, b)]).astype(np.uint32, copy=False)


def _ranked_level(model: BackoffModel, k: int, bits: int, work: Workspace) -> tuple[RankedLevel, list[float]]:
    """Return the level, and the largest errors of its log probabilities and of its back-offs."""
    trie, size, top = model.trie, model.sizes[k], k + 1 == model.order
    keys_of, probs = _keys(trie, k, work), _table(model.log_probs[k], bits, work)
    backoffs, usual = np.zeros(1, np.float32), [0, 0]
    if not top:
        first_child = work.converted(trie.levels[k + 1].first_child, np.uint32)
        backoffs = _table(model.log_backoffs[k], bits, work)
        usual = _usual(model.log_backoffs[k], backoffs, first_child, work)
    prob_bits, backoff_bits = ((len(table) - 1).bit_length() for table in (probs, backoffs))

    def write(span: tuple[int, int]) -> tuple[Array, Ids, Array, list[float]]:
        start, stop = span
        keys, backoff_codes, children, backoff_error = keys_of(start, stop), None, None, 0.0
        codes, error = nearest_codes(_finite(model.log_probs[k][start:stop]), probs)
        if not top:
            backoff_codes, backoff_error = nearest_codes(_finite(model.log_backoffs[k][start:stop]), backoffs)
            children = first_child[start : stop + 1]
        heads, records = write_blocks(keys, codes, prob_bits, backoff_codes, backoff_bits, children, usual)
        return heads, keys[::BLOCK_SIZE], records, [error, backoff_error]

    blocks = -(-size // BLOCK_SIZE)
    heads, first_keys = work.empty(2 * blocks, np.uint64), work.empty(blocks, np.uint32)
    widest = model.sizes[0].bit_length() + prob_bits + (0 if top else backoff_bits + 32)
    records = work.zeros(blocks * BLOCK_SIZE * widest // 8 + SPARE, np.uint8)  # Unused pages cost nothing.
    block, offset, errors = 0, 0, [0.0, 0.0]
    spans = ranges(size, max(work.grain // BLOCK_SIZE, 1) * BLOCK_SIZE)
    for some_heads, some_keys, some_records, some_errors in work.stream(write, spans):
        some_heads[::2] += np.uint64(offset << 16)
        heads[2 * block :][: len(some_heads)] = some_heads
        first_keys[block:][: len(some_keys)] = some_keys
        records[offset:][: len(some_records)] = some_records
        block, offset = block + len(some_keys), offset + len(some_records)
        errors = list(map(max, errors, some_errors))
    records = records[: offset + SPARE]
    return RankedLevel(size, heads, first_keys, records, np.array(usual, np.uint32), probs, backoffs), errors


def quantized(model: BackoffModel, earlier_rounding: float, bits: int, work: Workspace) -> QuantizedModel:
    trie, levels = model.trie, []
    if max(trie.sizes) > MAX_NGRAMS:
        raise DataError(f"a quantised model holds at most {MAX_NGRAMS:,} n-grams an order; prune this one")
    worst = backoff_error = 0.0  # A score has one probability, and perhaps the back-offs from its order up.
    with progress("quantising", sum(trie.sizes[1:]), "n-gram") as bar:
        for k in range(trie.order - 1, 0, -1):
            level, errors = _ranked_level(model, k, bits, work)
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
    return RankedModel(
        vocabulary, unigrams, work.converted(first_bigram, np.uint32), levels[::-1], rounding, training
    )
