"""Pack one order of a back-off model into the bits of a quantised one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.estimators import nearest_codes, write_blocks
from lmkit._core.scorers import BLOCK_SIZE, SPARE
from lmkit.models.backoff import BackoffModel
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace, ranges

_USUAL_SAMPLE = 1 << 12
_LOG_LIMIT = 1e30


class RankedLevel(NamedTuple):
    size: int
    heads: Array
    first_keys: Ids
    records: Array
    usual: Ids  # a number of children, and the code of a back-off
    log_probs: Floats  # the value of each code
    log_backoffs: Floats  # likewise; at the top order there is just one


def finite(values: Floats) -> Floats:
    return np.fmin(np.fmax(values, -_LOG_LIMIT), _LOG_LIMIT)


def _usual(backoffs: Floats, table: Floats, first_child: Ids, work: Workspace) -> list[int]:
    """Return the commonest pair of a number of children and the code of a back-off, in a sample."""
    nodes = np.arange(0, len(backoffs), len(backoffs) // _USUAL_SAMPLE + 1)
    children = work.take(first_child, nodes + 1) - work.take(first_child, nodes)
    codes = nearest_codes(finite(work.take(backoffs, nodes)), table)[0]
    pairs, counts = np.unique(children.astype(np.int64) << 16 | codes, return_counts=True)
    return list(divmod(int(pairs[counts.argmax()]), 1 << 16)) if len(pairs) else [0, 0]


def _keys(trie: Trie, k: int, work: Workspace) -> Callable[[int, int], Ids]:
    """Return a function that gives, for a range of levels[k], each suffix's place among its siblings."""
    suffix = trie.suffix(k, work)
    firsts = work.gather(trie.levels[k - 1].first_child, trie.suffix(k - 1, work))
    return lambda a, b: (suffix[a:b] - firsts[trie.levels[k].contexts(a, b)]).astype(np.uint32, copy=False)


def packed_level(
    model: BackoffModel, k: int, probs: Floats, backoffs: Floats, work: Workspace
) -> tuple[RankedLevel, list[float]]:
    """Return the level with these tables of values, and the largest error that each of them leaves."""
    trie, size, top = model.trie, model.sizes[k], k + 1 == model.order
    keys_of = _keys(trie, k, work)
    usual = [0, 0]
    if not top:
        first_child = work.converted(trie.levels[k + 1].first_child, np.uint32)
        usual = _usual(model.log_backoffs[k], backoffs, first_child, work)
    prob_bits, backoff_bits = ((len(table) - 1).bit_length() for table in (probs, backoffs))

    def write(span: tuple[int, int]) -> tuple[Array, Ids, Array, list[float]]:
        start, stop = span
        keys, backoff_codes, children, backoff_error = keys_of(start, stop), None, None, 0.0
        codes, error = nearest_codes(finite(model.log_probs[k][start:stop]), probs)
        if not top:
            backoff_codes, backoff_error = nearest_codes(finite(model.log_backoffs[k][start:stop]), backoffs)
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
