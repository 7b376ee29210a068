"""Bytes that KenLM keeps within words, while lmkit's reader would split at them or drop them."""

import codecs

from lmkit._core.lexicon import Lexicon
from lmkit.text.special import lexicon_of

# The first is the escape character itself, so it is replaced first and restored last.
_SPELLINGS = {b"\x10": b"\x10e", b"\f": b"\x10f", b"\v": b"\x10v", codecs.BOM_UTF8: b"\x10b"}


class Escapes:
    """Hides those bytes in one text, and restores them in its words."""

    def __init__(self) -> None:
        self._is_used = False

    def applied(self, lines: bytes) -> bytes:
        for raw, spelling in _SPELLINGS.items():
            if raw[0] in lines and raw in lines:  # Looking for one byte is much faster.
                lines = lines.replace(raw, spelling)
                self._is_used = True
        return lines.replace(b"\r", b" ")  # It never ends a line in KenLM.

    def undone(self, lexicon: Lexicon) -> Lexicon:
        if not self._is_used:
            return lexicon
        words = list(map(lexicon.word, range(len(lexicon))))
        for raw, spelling in reversed(_SPELLINGS.items()):
            words = [word.replace(spelling, raw) for word in words]
        return lexicon_of(words)
