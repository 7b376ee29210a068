"""Unpack the quantised layout of format version 1, and pack the same values in the present one.

An n-gram is a record of three fields, from the lowest bit: its last word, the code of its log probability,
and that of its back-off. Twelve contexts share a block of 16 bytes: their first child as a uint32, and
then a byte for each with the number of children up to its own last one. Where those would pass 255, the
bytes are 255 and eleven zeros, and the uint32 is a row in a table of 13 first children.
"""

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids
from lmkit.models.backoff import BackoffModel, check_logs
from lmkit.models.base import Stored
from lmkit.models.quantized.packing import RankedLevel, packed_level
from lmkit.ngrams.stored import check_ngrams, check_suffixes
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.runtime.limits import MAX_BITS
from lmkit.runtime.workspace import Workspace

_BLOCK = 12


def _first_children(blocks: Array, wide: Ids, n_contexts: int) -> Ids:
    blocks = blocks.reshape(-1, 16)
    bases = blocks.view(np.uint32)[:, :1]
    bounds = np.hstack([bases, bases + blocks[:, 4:]])
    is_wide = blocks[:, 4] > blocks[:, 15]
    bounds[is_wide] = wide.reshape(-1, _BLOCK + 1)[bases[is_wide, 0]]
    return np.append(bounds[:1, 0], bounds[:, 1:].ravel()[:n_contexts])


def _fields(records: Array, size: int, n_values: list[int], work: Workspace) -> list[Ids]:
    """Return a column for each field. Field i takes n_values[i] different values."""
    widths = [(n - 1).bit_length() for n in n_values]
    if len(records) != (size * sum(widths) + 7) // 8 + 8:
        raise ValueError("the records differ in size from the n-grams")
    from_each_byte = np.ndarray((len(records) - 7,), np.uint64, records, strides=(1,))
    columns = [work.empty(size, np.uint32) for _ in widths]

    def unpack(start: int, stop: int) -> None:
        bits = np.arange(start, stop, dtype=np.uint64) * np.uint64(sum(widths))
        for column, width in zip(columns, widths, strict=True):
            column[start:stop] = (from_each_byte[bits // 8] >> bits % 8) & np.uint64((1 << width) - 1)
            bits += np.uint64(width)

    work.each(unpack, size)
    return columns


def migrated(source: Stored, unigrams: tuple[Floats, Floats]) -> tuple[Ids, list[RankedLevel]]:
    """Return each word's first bigram, and the levels above the unigrams."""
    container, n_words = source.container, len(source.vocabulary)
    levels, log_probs, log_backoffs = [unigram_level(n_words)], [unigrams[0]], [unigrams[1]]
    tables = []
    with Workspace() as work:
        container.verify(work)
        for n, size in enumerate(container.header["ngrams"][1:], 2):
            probs, backoffs = (container.array(f"{name}.{n}", "f4") for name in ("log_probs", "log_backoffs"))
            if any(len(table) > 1 << MAX_BITS or len(table).bit_count() != 1 for table in (probs, backoffs)):
                raise ValueError("a table of values has a wrong size")
            check_logs([probs, backoffs], work)
            records = container.array(f"records.{n}", "u1")
            words, prob_codes, backoff_codes = _fields(
                records, size, [n_words, len(probs), len(backoffs)], work
            )
            blocks, wide = container.array(f"blocks.{n}", "u1"), container.array(f"wide.{n}", "u4")
            first_child = _first_children(blocks, wide, len(levels[-1]))
            if len(first_child) != len(levels[-1]) + 1:
                raise ValueError("the blocks differ in number from the contexts")
            levels.append(Level(first_child, words))
            log_probs.append(probs[prob_codes])
            log_backoffs.append(backoffs[backoff_codes])
            tables.append((np.sort(probs), np.sort(backoffs)))
        trie = Trie(levels)
        check_ngrams(container, source.vocabulary, trie, work)
        check_suffixes(container, trie, work)
        model = BackoffModel(source.vocabulary, trie, log_probs, log_backoffs[:-1], {})
        first_bigram = np.asarray(levels[1].first_child if tables else np.zeros(n_words + 1), np.uint32)
        return first_bigram, [packed_level(model, k, *pair, work)[0] for k, pair in enumerate(tables, 1)]
