"""The word list of --vocab."""

import os
import re
from collections.abc import Iterable
from itertools import product

import numpy as np

from lmkit._core.arrays import Ids, Nodes
from lmkit._core.lexicon import Lexicon
from lmkit.errors import DataError, UsageError
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.storage.streams import Path
from lmkit.text.reader import Reader, names_of
from lmkit.text.sources import Sentences, inputs_of
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import EOS, MARKS, SPACE_TOKEN, growing_lexicon, lexicon_of

_NUMBER = re.compile(rb"[-+]?\.?[0-9][0-9,.]*([eE][-+]?[0-9]+)?")


def _word_column(name: str, lexicon: Lexicon, ids: Ids, ends: Nodes, lengths: Nodes) -> Ids | None:
    """Return the words of `word number` lines (Kaldi, SentencePiece) or `number word` lines (uniq -c).

    The first line may be the columns' titles, and one in ten may lack its number.
    """

    def is_count(word: int) -> bool:
        return lexicon.word(word).isdigit()

    def is_number(word: int) -> bool:
        return bool(_NUMBER.fullmatch(lexicon.word(word)))

    twos, ones = ends[lengths == 2], ids[ends[lengths == 1] - 1]
    if lengths.max() > 2 or len(ones) >= len(twos):
        return None
    # The lines of <s>, </s> and the empty string have lost their word, and hold just the number.
    alone = ones[[not is_number(word) for word in ones.tolist()]]
    if len(ones) - len(alone) > 3 or len(alone) > 1 + len(twos) // 10:
        return None
    titled = len(twos) > 2 and lengths[0] == 2 and not any(map(is_number, ids[twos[0] - 2 : twos[0]]))
    left, right = (ids[twos[int(titled) :] - back] for back in (2, 1))
    for test, (words, numbers) in product((is_count, is_number), ((left, right), (right, left))):
        if all(map(test, np.unique(numbers).tolist())):
            if titled:
                log.warning("%s: the first line has no number, and is left out as the columns' titles", name)
            return np.concatenate([words, alone])
    return None


def _without_kaldi_symbols(lexicon: Lexicon, words: Ids) -> Ids:
    """Kaldi's words.txt lists <eps> and #0, which its decoders refuse to find in a model."""
    if lexicon.find(b"<eps>") < 0:
        return words
    return words[[not re.fullmatch(rb"<eps>|#[0-9]+", lexicon.word(word)) for word in words.tolist()]]


def read_word_list(source: Path | Iterable[str], tokenizer: Tokenizer, encoding: str | None) -> Lexicon:
    """Read a word a line, or words beside numbers. Any other file counts with all its words."""
    if not isinstance(source, (os.PathLike, Iterable)) or hasattr(source, "columns"):
        raise UsageError(
            f"vocab is a path or a list of words, not {source!r:.60}; for a size, give max_vocab"
        )
    inputs = inputs_of(source if isinstance(source, (str, os.PathLike)) else Sentences(source))
    lexicon, reader = growing_lexicon(), Reader(encoding, tables=True)
    splitter = Tokenizer(unk=tokenizer.unk).splitter(lexicon)
    batches = reader.map(reader.blocks(inputs, False), lambda: splitter, lambda b: b.ids, Workspace(1))
    ids = np.concatenate([np.zeros(0, np.uint32), *batches])
    ends = np.flatnonzero(ids == EOS)
    lengths = np.diff(ends, prepend=-1) - 2
    if (lengths > 1).any():
        column = _word_column(names_of(inputs), lexicon, ids, ends, lengths)
        if column is not None:
            ids = _without_kaldi_symbols(lexicon, column)
        elif len(ends) > 1:
            log.warning(
                "%s: some lines have several words, and all are listed; keep just the column that is meant",
                names_of(inputs),
            )
    words = np.unique(ids[ids >= len(MARKS)])
    if not len(words):
        raise DataError(f"{names_of(inputs)}: the vocabulary lists no words; give a word a line")
    listed = lexicon_of([SPACE_TOKEN] * tokenizer.chars, growing=True)
    listed.translate(lexicon.select(words), 0)
    return listed
