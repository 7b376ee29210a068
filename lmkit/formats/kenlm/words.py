"""The words of a KenLM file. Scoring finds them by hash; their spellings are read only where needed."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lmkit._core.arrays import Array
from lmkit._core.kenlm import HashedLexicon, hashes_of
from lmkit._core.lexicon import Lexicon, overread
from lmkit.errors import DataError
from lmkit.formats.kenlm.layout import Layout, damaged
from lmkit.text.special import MARKS, NO_WORD, lexicon_of
from lmkit.text.token_order import TokenOrder
from lmkit.text.tokenizer import TokenIds, Tokenizer
from lmkit.text.vocabulary import Vocabulary, growing_lexicon

_PIECE_BYTES = 1 << 22


class HashedVocabulary(Vocabulary):
    """A vocabulary that opens at no cost per word. `spell` returns its lexicon, or says why it cannot."""

    _hashed: HashedLexicon
    _spell: Callable[[], Lexicon]

    def __init__(self, hashed: HashedLexicon, spell: Callable[[], Lexicon], tokenizer: Tokenizer) -> None:
        self.__dict__.update(_hashed=hashed, _spell=spell, tokenizer=tokenizer)

    @cached_property
    def lexicon(self) -> Lexicon:
        return self._spell()

    @property
    def finder(self) -> Lexicon:
        return self._hashed

    @cached_property
    def token_order(self) -> TokenOrder | None:
        """Only a model of token ids needs its spellings for this: other tokenizers list their own tokens."""
        needs_spellings = isinstance(self.tokenizer, TokenIds)
        return TokenOrder.of(self.tokenizer, self.lexicon if needs_spellings else self.finder)

    def count_shared(self, other: Vocabulary) -> int:
        if not isinstance(other, HashedVocabulary):
            return other.count_shared(self)
        marks = hashes_of(lexicon_of(MARKS))
        ours, theirs = (np.append(marks, side._hashed.hashes()) for side in (self, other))
        return len(np.intersect1d(ours, theirs))


def hashed_words(name: str, data: Array, layout: Layout) -> tuple[HashedLexicon, int]:
    """Return the file's words, and the number of its ids."""
    stored = int(data[layout.word_count].view("u8")[0])
    table = data[layout.words.span]
    if layout.is_trie:
        n_ids, table = stored + 1, table[: 8 * max(stored, 1)]
        fits = n_ids == layout.counts[0]
    else:
        version, n_ids = stored % 2**32, stored >> 32
        fits = version == 0 and n_ids - layout.counts[0] in (0, 1)  # The count may lack <unk>.
    if not fits:
        raise damaged(name, "its vocabulary does not have the header's number of words")
    try:
        return HashedLexicon(lexicon_of(MARKS), table, layout.words.width, n_ids), n_ids
    except ValueError as error:
        raise damaged(name, str(error)) from None


def spelt(hashed: HashedLexicon, listed: Lexicon) -> tuple[Lexicon, int]:
    """Spell the file's words from a list. Return them, and the number that the list lacks.

    Those get stand-ins with a space in them, which no text or word list can hold.
    """
    ids = hashed.translate(listed, NO_WORD)
    found = np.flatnonzero((ids != NO_WORD) & (ids >= len(MARKS)))
    places = np.full(len(hashed), NO_WORD, np.uint32)
    places[ids[found]] = found
    known, unknown = (np.flatnonzero(mask) for mask in (places != NO_WORD, places == NO_WORD))
    unknown = unknown[len(MARKS) :]
    words = growing_lexicon()
    places[: len(MARKS)] = np.arange(len(MARKS))
    places[known] = words.translate(listed.select(places[known]), NO_WORD)
    places[unknown] = words.translate(lexicon_of(b"word %d" % word for word in unknown.tolist()), NO_WORD)
    return words.select(places), len(unknown)


def _word_list(data: Array, size: int) -> Lexicon:
    """Return the first `size` strings that end in a zero byte, unhashed, since they may repeat."""
    pieces, found = [np.zeros(0, np.int64)], 0
    for start in range(0, min(len(data), 2**32 - _PIECE_BYTES), _PIECE_BYTES):
        pieces.append(start + np.flatnonzero(data[start : start + _PIECE_BYTES] == 0))
        found += len(pieces[-1])
        if found >= size:
            break
    ends = np.concatenate(pieces)[:size]
    text = data[: ends.max(initial=0)]
    offsets = np.append(0, ends - np.arange(len(ends))).astype(np.uint32)
    slots = np.full(1 << len(offsets).bit_length(), NO_WORD, np.uint32)
    return Lexicon(np.pad(text[text != 0], (0, overread)), offsets, slots)


def own_spellings(name: str, data: Array, layout: Layout, hashed: HashedLexicon, n_ids: int) -> Lexicon:
    if not layout.settings.has_words:
        raise DataError(
            f"{name}: this KenLM file was built without its word list, so it can only score text; "
            "give its words with --vocab FILE, as in `lmkit load-arpa --vocab FILE`"
        )
    lexicon, missing = spelt(hashed, _word_list(data[layout.end :], n_ids))
    if missing and len(np.unique(hashes := hashed.hashes())) + missing <= len(hashes):
        raise DataError(
            f"{name}: this KenLM file holds a word twice, so it can only score text; "
            "remove the repeated 1-gram from its ARPA file, and build it again"
        )
    if missing:
        raise damaged(name, f"its word list lacks {missing:,} of its words")
    return lexicon
