"""The word list of --vocab."""

import os
import re
from collections.abc import Iterable

import numpy as np

from lmkit._core.lexicon import Lexicon
from lmkit.corpus.reader import Reader, names_of
from lmkit.corpus.sources import Sentences, inputs_of
from lmkit.corpus.streams import Path
from lmkit.corpus.vocabulary import EOS, MARKS, SPACE_TOKEN, TextSettings, growing_lexicon, lexicon_of
from lmkit.errors import DataError
from lmkit.runtime.arrays import Ids
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace


def _word_column(lexicon: Lexicon, pairs: Ids) -> Ids | None:
    """Return the words of `word number` lines (Kaldi's words.txt) or `number word` lines (uniq -c)."""
    for numbers, words in ((pairs[:, 1], pairs[:, 0]), (pairs[:, 0], pairs[:, 1])):
        if all(lexicon.word(word).isdigit() for word in np.unique(numbers)):
            return words
    return None


def _without_kaldi_symbols(lexicon: Lexicon, words: Ids) -> Ids:
    """Kaldi's words.txt lists <eps> and #0, which its decoders refuse to find in a model."""
    if lexicon.find(b"<eps>") < 0:
        return words
    return words[[not re.fullmatch(rb"<eps>|#[0-9]+", lexicon.word(word)) for word in words.tolist()]]


def read_word_list(source: Path | Iterable[str], settings: TextSettings, encoding: str | None) -> Lexicon:
    """Read a word a line, or words beside numbers. Any other file counts with all its words."""
    inputs = inputs_of(source if isinstance(source, (str, os.PathLike)) else Sentences(source))
    lexicon, reader = growing_lexicon(), Reader(encoding, tables=True)
    tokenizer = TextSettings(unk=settings.unk).tokenizer(lexicon)
    batches = reader.map(reader.blocks(inputs, False), lambda: tokenizer, lambda b: b.ids, Workspace(1))
    ids = np.concatenate([np.zeros(0, np.uint32), *batches])
    ends = np.flatnonzero(ids == EOS)
    lengths = np.diff(ends, prepend=-1) - 2
    if (lengths > 1).any():
        twos = ends[lengths == 2]
        # The lines of <s> and </s> have lost their word, and hold just the number.
        is_table = lengths.max() == 2 and len(ends) - len(twos) <= min(2, len(twos) - 1)
        column = _word_column(lexicon, np.stack((ids[twos - 2], ids[twos - 1]), axis=1)) if is_table else None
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
    listed = lexicon_of([SPACE_TOKEN] * settings.chars, growing=True)
    listed.translate(lexicon.select(words), 0)
    return listed
