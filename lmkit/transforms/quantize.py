"""Round a back-off model's values to a few an order, and pack it. Unigrams stay exact."""

import numpy as np

from lmkit._core import packed
from lmkit._core.arrays import Array, Doubles, Floats, Ids, Unsigned
from lmkit.errors import DataError
from lmkit.models.backoff import BackoffModel
from lmkit.models.quantized import PackedLevel, QuantizedModel
from lmkit.ngrams.trie import Level
from lmkit.ngrams.union import MAX_NGRAMS
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.text.vocabulary import Vocabulary

_BLOCK = packed.block_size
_SAMPLE = 1 << 19  # values of a column on which its table is fitted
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


def _table(column: Floats, bits: int, work: Workspace) -> Floats:
    """Return the ascending values that stand for a column. Their number is a power of two."""
    extremes = work.each(
        lambda start, stop: [column[start:stop].min(), column[start:stop].max()], len(column)
    )
    sample = np.append(column[:: len(column) // _SAMPLE + 1], np.array(extremes or [[0]], np.float32))
    values, counts = np.unique(_finite(sample), return_counts=True)
    table = values
    if len(values) > 1 << bits:
        table = _centres(values.astype(np.float64), counts, 1 << bits).astype(np.float32)
        if counts[values == 0].sum() << bits > len(sample):  # the back-off of a context with no words
            table[np.argmin(np.abs(table))] = 0
    return np.pad(table, (0, (1 << (len(table) - 1).bit_length()) - len(table)), mode="edge")


def _blocks(first_child: Unsigned) -> tuple[Array, Ids]:
    padded = np.pad(first_child.astype(np.uint32, copy=False), (0, -(len(first_child) - 1) % _BLOCK), "edge")
    bases, ends = padded[:-1:_BLOCK].copy(), padded[1:].reshape(-1, _BLOCK)
    blocks = np.empty((len(bases), 4 + _BLOCK), np.uint8)
    np.subtract(ends, bases[:, None], out=blocks[:, 4:], casting="unsafe")
    crowded = np.flatnonzero(ends[:, -1] - bases > 255)
    wide = np.column_stack([bases[crowded], ends[crowded]])
    bases[crowded], blocks[crowded, 4:] = np.arange(len(crowded)), [255] + [0] * (_BLOCK - 1)
    blocks.view(np.uint32)[:, 0] = bases
    return blocks.ravel(), wide.ravel()


def _packed_level(
    level: Level, columns: list[Floats], word_bits: int, bits: int, work: Workspace
) -> tuple[PackedLevel, list[float]]:
    """Return the level, and the largest error in each column: the log probabilities, then any back-offs."""
    tables = [_table(column, bits, work) for column in columns]
    *shifts, width = np.cumsum([word_bits, *((len(table) - 1).bit_length() for table in tables)]).tolist()
    out = work.zeros(packed.records_size(len(level), width), np.uint8)

    def task(first: int, last: int) -> list[float]:
        span = slice(8 * first, 8 * last)  # Eight records fill whole bytes.
        records = level.word[span].astype(np.uint64)
        errors = [
            packed.add_codes(_finite(column[span]), table, shift, records)
            for column, table, shift in zip(columns, tables, shifts, strict=True)
        ]
        packed.pack(records, width, out[first * width :])
        return errors

    errors = np.array(work.each(task, (len(level) + 7) // 8) or [[0.0] * len(columns)]).max(axis=0).tolist()
    backoffs = tables[1] if tables[1:] else np.zeros(1, np.float32)
    return PackedLevel(len(level), *_blocks(level.first_child), out, tables[0], backoffs), errors


def quantized(model: BackoffModel, bits: int, work: Workspace) -> QuantizedModel:
    trie, levels = model.trie, []
    if max(trie.sizes) > MAX_NGRAMS:
        raise DataError(f"a quantised model holds at most {MAX_NGRAMS:,} n-grams an order; prune this one")
    worst = backoff_error = 0.0  # A score has one probability, and perhaps the back-offs from its order up.
    with progress("quantising", sum(trie.sizes[1:]), "n-gram") as bar:
        for k in range(trie.order - 1, 0, -1):
            columns = [model.log_probs[k], *model.log_backoffs[k : k + 1]]
            level, errors = _packed_level(
                trie.levels[k], columns, (trie.sizes[0] - 1).bit_length(), bits, work
            )
            levels.append(level)
            backoff_error += sum(errors[1:])
            worst = max(worst, errors[0] + backoff_error)
            bar.advance(level.size)
    unigram_backoffs = model.log_backoffs[0] if levels else np.zeros(trie.sizes[0], np.float32)
    rounding = round(10 ** min(worst, 30) - 1, 6)
    training = {**model.training, "bits": bits}
    vocabulary = Vocabulary(model.vocabulary.lexicon.compact(), model.vocabulary.tokenizer)
    return QuantizedModel(
        vocabulary, (model.log_probs[0], unigram_backoffs), levels[::-1], rounding, training
    )
