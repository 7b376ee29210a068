"""Where the parts of a KenLM file lie. It stores no offsets: they all follow from the header's counts."""

import struct
from dataclasses import dataclass, field, replace

import numpy as np

from lmkit._core.arrays import Array
from lmkit.errors import DataError
from lmkit.runtime.limits import MAX_ORDER

_TITLE = b"mmap lm http://kheafield.com/code "
_VERSION = b"format version 5\n"
# The writer's idea of floats and integers, by which KenLM refuses a file from another kind of processor.
_START = (_TITLE + _VERSION).ljust(56, b"\0") + struct.pack("<3f3IQ", 0, 1, -0.5, 1, 2**32 - 1, 0, 1)
_SETTINGS = struct.Struct("<B3xfIB3xI")  # order, multiplier, type, has a word list, version of the layout
_QUANTIZER_VERSION = 2
MAX_CODE_BITS = 25
_MAX_WORDS = 2**31 - 4

PROBING, REST_PROBING, TRIE, QUANTIZED_TRIE, ARRAY_TRIE, QUANTIZED_ARRAY_TRIE = range(6)
TYPE_NAMES = ("probing", "rest probing", "trie", "quantised trie", "array trie", "quantised array trie")
DEFAULT_MULTIPLIER = 1.5


def damaged(name: str, cause: str) -> DataError:
    return DataError(f"{name}: the KenLM file is damaged: {cause}; copy it again, or make it anew")


@dataclass(frozen=True)
class Table:
    """Slots or records of whole bytes."""

    span: slice
    size: int
    width: int

    def column(self, data: Array, offset: int, dtype: str) -> Array:
        """Return one field of every slot, as a view."""
        return np.ndarray((self.size,), dtype, data, self.span.start + offset, (self.width,))


@dataclass(frozen=True)
class Records:
    """One order of a trie, from the bigrams up. Positions within a record are in bits."""

    span: slice
    size: int
    word_bits: int
    prob_at: int
    prob_bits: int
    backoff_at: int
    backoff_bits: int
    pointer_bits: int  # the low ones, which the record holds
    probs: slice | None  # the quantiser's tables
    backoffs: slice | None
    block: slice | None  # what compressed pointers add
    highs: slice | None  # within that: for each value of the high bits, the first record that has it

    @property
    def pointer_at(self) -> int:
        return self.word_bits + self.prob_bits + self.backoff_bits

    @property
    def width(self) -> int:
        return self.pointer_at + self.pointer_bits


@dataclass(frozen=True)
class Settings:
    """All that decides a file's layout, beside its counts."""

    type: int = PROBING
    multiplier: float = DEFAULT_MULTIPLIER  # of a probing table's slots over its entries
    prob_bits: int = 0  # of a quantised trie's codes
    backoff_bits: int = 0
    pointer_limit: int = 0  # an array trie moves at most so many bits of each pointer out of its records
    has_words: bool = True

    @property
    def is_trie(self) -> bool:
        return self.type >= TRIE

    @property
    def is_quantized(self) -> bool:
        return self.type in (QUANTIZED_TRIE, QUANTIZED_ARRAY_TRIE)

    @property
    def has_arrays(self) -> bool:
        return self.type >= ARRAY_TRIE


@dataclass
class Layout:
    """The parts in the order of the file, up to the word list, which starts at `end`."""

    settings: Settings
    counts: list[int]
    end: int = field(init=False, default=0)
    tables: list[Table] = field(init=False, default_factory=list)  # of a probing file, from the bigrams up
    records: list[Records] = field(init=False, default_factory=list)  # of a trie

    def __post_init__(self) -> None:
        self._take(len(_START) + _SETTINGS.size + 8 * self.order + 4)
        self.word_count = self._take(8)
        if self.is_trie:
            self._lay_out_trie()
        else:
            self._lay_out_probing()

    @property
    def order(self) -> int:
        return len(self.counts)

    @property
    def is_trie(self) -> bool:
        return self.settings.is_trie

    def _take(self, size: int) -> slice:
        self.end += size
        return slice(self.end - size, self.end)

    def _table(self, size: int, width: int) -> Table:
        return Table(self._take(size * width), size, width)

    def _slots(self, entries: int) -> int:
        """KenLM multiplies in single precision, which matters from some millions of entries on."""
        return max(entries + 1, int(np.float32(self.settings.multiplier) * np.float32(entries)))

    def _lay_out_probing(self) -> None:
        rest = 4 if self.settings.type == REST_PROBING else 0
        self.words = self._table(self._slots(self.counts[0]), 12)
        self.unigrams = self._table(self.counts[0] + 1, 8 + rest)
        for n, count in enumerate(self.counts[1:], 2):
            self.tables.append(self._table(self._slots(count), 12 if n == self.order else 16 + rest))

    def _lay_out_trie(self) -> None:
        settings, codes = self.settings, []
        self.words = self._table(self.counts[0], 8)  # The last is spare.
        self.quantizer = self._take(8 if settings.is_quantized else 0)
        for n in range(2, self.order + 1):
            probs = self._take(4 << settings.prob_bits) if settings.is_quantized else None
            backoffs = self._take(4 << settings.backoff_bits) if probs and n < self.order else None
            codes.append((probs, backoffs))
        self.unigrams = self._table(self.counts[0] + 2, 16)
        for k, (probs, backoffs) in enumerate(codes, 1):
            self.records.append(self._records(k, probs, backoffs))

    def _records(self, k: int, probs: slice | None, backoffs: slice | None) -> Records:
        settings, size, is_top = self.settings, self.counts[k], k + 1 == self.order
        word_bits = self.counts[0].bit_length()
        prob_bits = settings.prob_bits if probs else 31
        backoff_bits = 0 if is_top else settings.backoff_bits if probs else 32
        prob_at = word_bits + backoff_bits if probs else word_bits
        backoff_at = word_bits if probs else word_bits + prob_bits
        largest = 0 if is_top else self.counts[k + 1]
        pointer_bits, block, highs = largest.bit_length(), None, None
        if settings.has_arrays and not is_top:
            pointer_bits -= min(
                range(min(pointer_bits, settings.pointer_limit) + 1),
                key=lambda high: 64 * (largest >> (largest.bit_length() - high)) - (size + 1) * high,
            )
            n_highs = (largest >> pointer_bits) + 1
            block = self._take(8 * (n_highs + 1) + 7)
            start = block.start + -block.start % 8 + 8
            highs = slice(start, start + 8 * n_highs)
        width = word_bits + prob_bits + backoff_bits + pointer_bits
        span = self._take(((size + 1) * width + 7) // 8 + 8)
        return Records(
            span, size, word_bits, prob_at, prob_bits, backoff_at, backoff_bits, pointer_bits,
            probs, backoffs, block, highs,
        )  # fmt: skip

    def header(self) -> bytes:
        settings = self.settings
        fields = self.order, settings.multiplier, settings.type, settings.has_words, self.is_trie
        return _START + _SETTINGS.pack(*fields) + struct.pack(f"<{self.order}Q4x", *self.counts)

    def quantizer_header(self) -> bytes:
        return bytes([_QUANTIZER_VERSION, self.settings.prob_bits, self.settings.backoff_bits]).ljust(
            8, b"\0"
        )


def _bytes_at(name: str, data: Array, start: int, size: int) -> bytes:
    if start + size > len(data):
        raise damaged(
            name, f"it is cut short, with {len(data):,} bytes where its header needs {start + size:,}"
        )
    return data[start : start + size].tobytes()


def _check_start(name: str, data: Array) -> None:
    version = data[len(_TITLE) : len(_TITLE) + len(_VERSION)].tobytes()
    if version.startswith(b"incomplete"):
        raise DataError(f"{name}: KenLM's build_binary did not finish this file; build it again")
    if version.startswith(b"format version") and version.endswith(b"\n") and version != _VERSION:
        raise DataError(
            f"{name}: the file has KenLM's {version[:-1].decode('ascii', 'replace')!r}, and only version 5 "
            "can be read; give the ARPA file that it was built from"
        )
    if _bytes_at(name, data, 0, len(_START)) != _START:
        raise DataError(
            f"{name}: the KenLM file is damaged, or was built on another kind of processor; "
            "copy it again, or give the ARPA file that it was built from"
        )


def read_layout(name: str, data: Array) -> Layout:
    """Return a layout that lies within the file. Other data may follow."""
    _check_start(name, data)
    order, multiplier, kind, has_words, version = _SETTINGS.unpack(
        _bytes_at(name, data, len(_START), _SETTINGS.size)
    )
    if not 2 <= order <= MAX_ORDER or kind >= len(TYPE_NAMES) or not 1 <= multiplier < 1e9:
        raise damaged(name, "its order, type or multiplier is out of range")
    if version != (kind >= TRIE):
        raise DataError(
            f"{name}: version {version} of KenLM's {TYPE_NAMES[kind]} layout cannot be read; "
            "give the ARPA file that it was built from"
        )
    counts = list(struct.unpack(f"<{order}Q", _bytes_at(name, data, len(_START) + _SETTINGS.size, 8 * order)))
    if not 0 < counts[0] <= _MAX_WORDS or max(counts) >= 2**56:
        raise damaged(name, "its numbers of n-grams are out of range")
    # A trie keeps some settings further on, at places that the settings before them decide.
    layout = Layout(Settings(kind, multiplier, has_words=bool(has_words)), counts)
    if layout.settings.is_quantized:
        version, *bits = _bytes_at(name, data, layout.quantizer.start, 3)
        if version != _QUANTIZER_VERSION or not 1 <= min(bits) <= max(bits) <= MAX_CODE_BITS:
            raise damaged(name, "its quantiser's settings are out of range")
        layout = Layout(replace(layout.settings, prob_bits=bits[0], backoff_bits=bits[1]), counts)
    if layout.is_trie and (block := layout.records[0].block):
        version, limit = _bytes_at(name, data, block.start, 2)
        if version:
            raise damaged(name, "its compressed pointers have an unknown version")
        layout = Layout(replace(layout.settings, pointer_limit=limit), counts)
    _bytes_at(name, data, layout.end - 1, 1)
    if has_words and _bytes_at(name, data, layout.end, 6) != b"<unk>\0":
        raise damaged(name, "its word list is not where the header puts it")
    return layout
