"""The special tokens, which every vocabulary starts with."""

from collections.abc import Iterable

import numpy as np

from lmkit._core.lexicon import Lexicon, overread

UNK, BOS, EOS = 0, 1, 2  # their ids, which are part of the file format
NO_WORD = 0xFFFFFFFF  # stands for a sentence boundary that is left out
MARKS = (b"<unk>", b"<s>", b"</s>")
SPACE_TOKEN = b"<space>"


def lexicon_of(words: Iterable[bytes], growing: bool = False) -> Lexicon:
    words = list(words)
    offsets = np.cumsum([0, *map(len, words)]).astype(np.uint32)
    text = np.frombuffer(bytearray(b"".join(words) + bytes(overread)), np.uint8)
    return Lexicon(text, offsets, growing=growing)
