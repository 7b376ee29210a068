"""The special tokens, which every vocabulary starts with."""

from collections.abc import Iterable

import numpy as np

from lmkit._core.arrays import Ids
from lmkit._core.lexicon import Lexicon, overread

UNK, BOS, EOS = 0, 1, 2  # their ids, which are part of the file format
NO_WORD = 0xFFFFFFFF  # stands for a sentence boundary that is left out
MARKS = (b"<unk>", b"<s>", b"</s>")
SPACE_TOKEN = b"<space>"
_SENTENCE_MARKS = (
    (b"<S>", b"</S>"),  # Google's Web 1T
    (b"_START_", b"_END_"),  # Google Books
    (b"!ENTER", b"!EXIT"),  # HTK's HLStats
    (b"!SENT_START", b"!SENT_END"),  # HTK's recipes
    (b"SENT-START", b"SENT-END"),
)


def lexicon_of(words: Iterable[bytes], growing: bool = False) -> Lexicon:
    words = list(words)
    offsets = np.cumsum([0, *map(len, words)]).astype(np.uint32)
    text = np.frombuffer(bytearray(b"".join(words) + bytes(overread)), np.uint8)
    return Lexicon(text, offsets, growing=growing)


def foreign_marks(lexicon: Lexicon) -> dict[int, int]:
    """Return the words that stand for <s> and </s> in a file that has neither, as {mark: word}."""
    for start, end in _SENTENCE_MARKS:
        if min(lexicon.find(start), lexicon.find(end)) >= 0:
            return {BOS: lexicon.find(start), EOS: lexicon.find(end)}
    return {}


def merged_into_marks(n_words: int, aliases: dict[int, int]) -> tuple[Ids, Ids]:
    """Give each alias its mark's id. Return each word's new id, and the words that keep their spelling."""
    aliases = {mark: word for mark, word in aliases.items() if word > EOS}
    kept = np.delete(np.arange(n_words, dtype=np.uint32), list(aliases.values()))
    new_ids = np.empty(n_words, np.uint32)
    new_ids[kept] = np.arange(len(kept))
    new_ids[list(aliases.values())] = list(aliases)
    return new_ids, kept
