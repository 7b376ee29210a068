"""SRILM's way with words and lines.

To lmkit the unknown word is always <unk>. So under -map-unk, that spelling and the user's trade places in
all that is read, and again in all that is written.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from lmkit._core.arrays import Mask
from lmkit._core.lexicon import Lexicon
from lmkit.cli.compat.srilm.flags import Flags
from lmkit.corpus.blocks import Block, text_blocks
from lmkit.corpus.records import joined_lines
from lmkit.storage.output import Output
from lmkit.storage.streams import Stream, open_stream
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import BOS, MARKS, UNK, lexicon_of
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import Vocabulary

PAUSE = b"-pau-"

_COMMENT = re.compile(rb"#(?<![^\n]#)#.*")  # This is ^##.*, in a form that is found far faster.
_BLANK_LINE = re.compile(rb"\n[ \t\r\f\v]*(?=\n)")


def whole_word(word: bytes) -> bytes:
    """Return a pattern that starts with the word itself, which is searched for many times faster."""
    return re.escape(word) + rb"(?<!\S" + re.escape(word) + rb")(?!\S)"


def without_blank_lines(lines: bytes) -> bytes:
    """These are no sentences, whereas a line that has only the marks is an empty one."""
    return _BLANK_LINE.sub(b"", b"\n" + lines + b"\n")[1:]


def stream_of(name: str, blocks: Iterator[Block], rewrite: Callable[[bytes], bytes]) -> Stream:
    pieces = filter(None, (rewrite(block.data) for block in blocks))
    return Stream(name, lambda _: next(pieces, b""), plain_text=True)


class Words:
    def __init__(self, flags: Flags) -> None:
        self.lowers = "tolower" in flags
        self._unk = encode_sentence(flags["map-unk"])
        self._unk = self._unk.lower() if self.lowers else self._unk
        self._swap = {self._unk: MARKS[UNK], MARKS[UNK]: self._unk}
        self._swapped = re.compile(b"|".join(map(whole_word, self._swap)))
        self.has_unk = "unk" in flags
        self.listed = self._read_list(flags["vocab"]) if "vocab" in flags else None
        # The words of -vocab, and those that are always known.
        self.known = None if self.listed is None else list(dict.fromkeys([*MARKS, PAUSE, *self.listed]))

    def swapped(self, lines: bytes) -> bytes:
        present = [word for word in self._swap if self._unk != MARKS[UNK] and word in lines]
        if len(present) == 1:
            return re.sub(whole_word(present[0]), self._swap[present[0]].replace(b"\\", rb"\\"), lines)
        return self._swapped.sub(lambda found: self._swap[found[0]], lines) if present else lines

    def spelt(self, lines: bytes) -> bytes:
        """Return lines of any input as lmkit is to read them."""
        return self.swapped(lines.lower() if self.lowers else lines)

    @contextmanager
    def opened(self, path: str, rewrite: Callable[[bytes], bytes] = bytes) -> Iterator[Stream]:
        """Open a file of text, words or counts, without its comments. Bytes that are not UTF-8 stay."""

        def prepared(lines: bytes) -> bytes:
            return rewrite(self.spelt(_COMMENT.sub(b"", lines)))

        with open_stream(path) as stream:
            yield stream_of(stream.name, text_blocks(stream, "utf-8"), prepared)

    def _read_list(self, path: str) -> list[bytes]:
        with self.opened(path) as stream:
            lines = b"".join(iter(lambda: stream.read(1 << 20), b"")).split(b"\n")
        return list(dict.fromkeys(fields[0] for line in lines if (fields := line.split(None, 1))))

    @cached_property
    def lexicon(self) -> Lexicon | None:
        return None if self.known is None else lexicon_of(self.known)

    def events(self, vocabulary: Vocabulary) -> Mask:
        """Return which words can be predicted."""
        events = np.ones(len(vocabulary), bool)
        events[BOS] = False
        if (pause := vocabulary.lexicon.find(PAUSE)) >= 0:
            events[pause] = False
        events[UNK] = self.has_unk
        return events

    def _as_written(self, vocabulary: Vocabulary) -> list[bytes]:
        return [self._swap.get(word, word) for word in map(vocabulary.lexicon.word, range(len(vocabulary)))]

    def for_output(self, vocabulary: Vocabulary) -> Vocabulary:
        if self._unk == MARKS[UNK]:
            return vocabulary
        return Vocabulary(lexicon_of(self._as_written(vocabulary)), Tokenizer())

    def write(self, vocabulary: Vocabulary, output: Output) -> None:
        output.write(joined_lines(sorted({*self._as_written(vocabulary), PAUSE})))
