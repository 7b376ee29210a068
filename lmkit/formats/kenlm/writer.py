"""Write KenLM's binary files, which C++ decoders load. See docs/maintainers/kenlm-format.md."""

from collections.abc import Iterator

import numpy as np

from lmkit._core.arrays import Array
from lmkit._core.kenlm import hashes_of
from lmkit._core.lexicon import Lexicon
from lmkit.errors import DataError, UsageError
from lmkit.formats.kenlm import layout as kinds
from lmkit.formats.kenlm.layout import Layout, Settings
from lmkit.formats.kenlm.write_probing import probing_parts
from lmkit.formats.kenlm.write_trie import trie_parts
from lmkit.models.backoff import BackoffModel
from lmkit.ngrams.trie import Level, Trie
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.limits import MAX_BITS, MIN_BITS
from lmkit.runtime.messages import log, progress
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.storage.compression import Buffer
from lmkit.storage.output import Output

_USUAL_MAX_ORDER = 6
_PIECE_BYTES = 1 << 22
_ANY_POINTER_BITS = 255


def trie_type(quantized: bool, compress_pointers: bool) -> int:
    if compress_pointers:
        return kinds.QUANTIZED_ARRAY_TRIE if quantized else kinds.ARRAY_TRIE
    return kinds.QUANTIZED_TRIE if quantized else kinds.TRIE


def settings_of(structure: str | None, quantize: int | None, compress_pointers: bool) -> Settings:
    """Read the arguments of `Model.save_kenlm`."""
    if structure not in (None, "probing", "trie"):
        raise UsageError(f"the type is probing or trie, not {structure!r}")
    if quantize is not None:
        check_integer("quantize", quantize, MIN_BITS, MAX_BITS)
    if structure != "trie" and not quantize and not compress_pointers:
        return Settings()
    if structure == "probing":
        raise UsageError("only a trie can be quantised or have compressed pointers; give the type trie")
    bits = int(quantize or 0)
    return Settings(
        trie_type(bool(bits), compress_pointers),
        prob_bits=bits,
        backoff_bits=bits,
        pointer_limit=_ANY_POINTER_BITS if compress_pointers else 0,
    )


def _with_bigrams(model: BackoffModel) -> BackoffModel:
    """KenLM loads no model of order 1. An empty second order changes no score."""
    if model.order > 1:
        return model
    size = len(model.vocabulary)
    trie = Trie([*model.trie.levels, Level(np.zeros(size + 1, np.uint32), np.zeros(0, np.uint32))])
    log_probs = [*model.log_probs, np.zeros(0, np.float32)]
    return BackoffModel(model.vocabulary, trie, log_probs, [np.zeros(size, np.float32)], model.training)


def _word_list(lexicon: Lexicon) -> Array:
    text, offsets, _ = lexicon.arrays()
    return np.insert(text[: offsets[-1]], offsets[1:].astype(np.intp), 0)


def write_kenlm(settings: Settings, model: BackoffModel, output: Output, work: Workspace) -> None:
    output.require_binary()
    model, lexicon = _with_bigrams(model), model.vocabulary.lexicon
    if model.order > _USUAL_MAX_ORDER:
        log.warning(
            "KenLM as usually built loads no order above %d; rebuild it, or use `lmkit prune --order %d`",
            *(_USUAL_MAX_ORDER, _USUAL_MAX_ORDER),
        )
    layout, hashes = Layout(settings, model.sizes), hashes_of(lexicon)
    by_hash = np.append(0, 1 + np.argsort(hashes[1:])).astype(np.uint32)
    if not np.diff(hashes[by_hash[1:]], prepend=np.uint64(0)).all():
        raise DataError("two of the words have the same hash, so KenLM cannot hold both; write ARPA instead")

    def parts() -> Iterator[Array]:
        yield np.frombuffer(layout.header(), np.uint8)
        if layout.is_trie:
            yield from trie_parts(model, layout, hashes, by_hash, work)
        else:
            yield from probing_parts(model, layout, hashes, work)
        if settings.has_words:
            yield _word_list(lexicon.select(by_hash) if layout.is_trie else lexicon)

    def encode(piece: Array) -> tuple[Buffer, int]:
        return output.encode(piece.data), len(piece)

    with progress("writing the KenLM file", layout.end, "B") as bar:
        for part in parts():
            data = part.reshape(-1).view(np.uint8)
            for piece, size in work.stream(encode, (data[a:b] for a, b in ranges(len(data), _PIECE_BYTES))):
                output.write_encoded(piece)
                bar.advance(size)
