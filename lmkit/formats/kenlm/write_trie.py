"""The parts of a KenLM trie. It mirrors lmkit's: an n-gram lies under its suffix, by its first word."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.kenlm import put_field
from lmkit.formats.kenlm.layout import Layout, Records
from lmkit.formats.kenlm.weights import backoffs_of, log_probs_of
from lmkit.models.backoff import BackoffModel
from lmkit.ngrams.trie import Level
from lmkit.ngrams.union import LevelSorter, Scattered
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.transforms.quantize import value_table

_ZEROS = np.array([-0.0, 0.0], np.float32)  # the first two back-offs of a quantiser


@dataclass(frozen=True)
class _Mirrored:
    """One order as the file has it."""

    level: Level  # under each record of the order below, the first words of those that extend it
    weights: list[Floats]
    records: Ids  # the record of each of the model's n-grams; empty for the top order


@dataclass(frozen=True)
class _Quantizer:
    probs: Floats  # ascending
    backoffs: Floats | None  # ascending after the two zeros


def _mirrored(model: BackoffModel, k: int, file_ids: Ids, lower_records: Ids, work: Workspace) -> _Mirrored:
    trie, size, is_top = model.trie, model.sizes[k], k + 1 == model.order
    parents, sorter = work.gather(lower_records, trie.suffix(k, work)), LevelSorter(len(lower_records))

    def scatter(start: int, stop: int) -> Scattered:
        span = slice(start, stop)
        columns = [file_ids[trie.rows(k, start, stop)[0]], log_probs_of(model, k, span).view(np.uint32)]
        if not is_top:
            columns += [backoffs_of(model, k, span).view(np.uint32), np.arange(start, stop, dtype=np.uint32)]
        return sorter.scatter(parents[span].astype(np.int64), np.vstack(columns))

    result = sorter.sort(work.each(scatter, size), 1 if is_top else 3, work)
    records = work.empty(0 if is_top else size, np.uint32)
    for base, window in work.windows(records):

        def place(start: int, stop: int, base: int = base, window: Array = window) -> None:
            nodes = result.columns[2][start:stop] - np.uint32(base)
            inside = np.flatnonzero(nodes < len(window))
            window[nodes[inside]] = start + inside

        work.each(place, size)
    return _Mirrored(result.level, [column.view(np.float32) for column in result.columns[:2]], records)


def _quantizer(model: BackoffModel, k: int, part: Records, work: Workspace) -> _Quantizer:
    def table(column: Floats, size: int) -> Floats:
        values = value_table(column, size, work)
        return np.pad(values, (0, size - len(values)), mode="edge")

    probs = np.minimum(table(model.log_probs[k], 1 << part.prob_bits), 0)
    if part.backoffs is None:
        return _Quantizer(probs, None)
    # Adding zero turns -0.0, which would cut off the n-gram's extensions, into 0.0.
    backoffs = table(model.log_backoffs[k], (1 << part.backoff_bits) - len(_ZEROS)) + np.float32(0)
    return _Quantizer(probs, np.concatenate([_ZEROS, backoffs]))


def _nearest(table: Floats, values: Floats) -> Ids:
    return (table[:-1] / 2 + table[1:] / 2).searchsorted(values).astype(np.uint32)


def _packed(part: Records, order: _Mirrored, pointers: Array, codes: _Quantizer | None, span: slice) -> Array:
    """Return the bytes of a range of records that starts on a byte. The last has the end record too."""
    is_last = span.stop > part.size
    stream = np.zeros(((span.stop - span.start) * part.width + 7) // 8 + 8, np.uint8)
    put = partial(put_field, stream, part.width)
    put(0, part.word_bits, order.level.word[span])
    probs = order.weights[0][span]
    put(
        part.prob_at, part.prob_bits, probs.view(np.uint32) if codes is None else _nearest(codes.probs, probs)
    )
    if part.backoff_bits:
        backoffs = order.weights[1][span]
        stored = backoffs.view(np.uint32)
        if codes is not None and codes.backoffs is not None:
            others = _nearest(codes.backoffs[len(_ZEROS) :], backoffs) + np.uint32(len(_ZEROS))
            stored = np.where(backoffs == 0, ~np.signbit(backoffs), others)
        put(part.backoff_at, part.backoff_bits, stored)
        put(part.pointer_at, part.pointer_bits, pointers[span])
    return stream if is_last else stream[:-8]


def _pointer_block(part: Records, limit: int, pointers: Array) -> Array:
    assert part.block is not None and part.highs is not None
    block = np.zeros(part.block.stop - part.block.start, np.uint8)
    block[1] = limit
    highs = np.arange((part.highs.stop - part.highs.start) // 8, dtype=np.uint64) << np.uint64(
        part.pointer_bits
    )
    firsts = pointers.searchsorted(highs.astype(pointers.dtype)).astype(np.uint64).view(np.uint8)
    block[part.highs.start - part.block.start :][: len(firsts)] = firsts
    return block


def _unigrams(model: BackoffModel, by_hash: Ids, pointers: Array) -> Array:
    everything = slice(0, len(by_hash))
    records = np.zeros(len(by_hash) + 2, [("prob", "f4"), ("backoff", "f4"), ("pointer", "u8")])
    records["prob"][:-2] = np.minimum(model.log_probs[0], 0)[by_hash]
    records["backoff"][:-2] = backoffs_of(model, 0, everything)[by_hash]
    records["pointer"][:-1] = pointers
    return records


def trie_parts(
    model: BackoffModel, layout: Layout, hashes: Array, by_hash: Ids, work: Workspace
) -> Iterator[Array]:
    """Yield all between the header and the word list. `by_hash` has the model's id for each of the file's."""
    yield np.concatenate(
        [np.array([len(hashes) - 1], np.uint64), hashes[by_hash[1:]], np.zeros(1, np.uint64)]
    )
    quantizers: list[_Quantizer | None] = [None] * len(layout.records)
    if layout.settings.is_quantized:
        yield np.frombuffer(layout.quantizer_header(), np.uint8)
        for k, part in enumerate(layout.records, 1):
            quantizers[k - 1] = made = _quantizer(model, k, part, work)
            yield from (table for table in (made.probs, made.backoffs) if table is not None)
    file_ids = np.argsort(by_hash).astype(np.uint32)
    order = _mirrored(model, 1, file_ids, file_ids, work)
    yield _unigrams(model, by_hash, order.level.first_child)
    for k, (part, codes) in enumerate(zip(layout.records, quantizers, strict=True), 1):
        above = order if k + 1 == model.order else _mirrored(model, k + 1, file_ids, order.records, work)
        pointers = above.level.first_child
        if part.block is not None:
            yield _pointer_block(part, layout.settings.pointer_limit, pointers)
        spans = [slice(*span) for span in ranges(part.size + 1, 8 * -(-work.grain // 8))]
        yield from work.stream(partial(_packed, part, order, pointers, codes), spans)
        order = above
