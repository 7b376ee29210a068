"""The word list of --vocab."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from lmkit._core.arrays import Ids, Nodes
from lmkit._core.lexicon import Lexicon
from lmkit.corpus.blocks import Block
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Sentences, inputs_of, names_of
from lmkit.errors import DataError, UsageError
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.storage.streams import Path
from lmkit.text.special import EOS, MARKS, SPACE_TOKEN, UNK, lexicon_of
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import growing_lexicon

_NUMBER = re.compile(rb"[-+]?\.?[0-9][0-9,.]*([eE][-+]?[0-9]+)?")
_COMMENTS = rb"(?:\xef\xbb\xbf)?(?:(?:#+|;;;)(?:[ \t].*)?\r?\n)+"
_EPSILONS = (b"<eps>", b"<epsilon>")
_UNKNOWN_WORDS = (b"<UNK>", b"<Unk>", b"[UNK]", b"[unk]", b"<oov>", b"<OOV>", b"!!UNK")
_BESIDE_PHONES = r"[0-9]*\.[0-9]+(e-?[0-9]+)?|\[.*\]"  # a probability, or HTK's output symbol
_MOST_PHONES = 2000  # with tones, stress and the place in the word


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


def _headwords(lexicon: Lexicon, ids: Ids, ends: Nodes, lengths: Nodes) -> Ids | None:
    """Return the first column of a pronunciation dictionary, where a few short symbols follow each word."""
    starts = (ends - lengths)[lengths > 0]
    if len(starts) < 2 or np.count_nonzero(lengths > 1) < 0.9 * len(starts):
        return None
    is_rest = ids > EOS
    is_rest[starts] = False
    heads, (symbols, uses) = ids[starts], np.unique(ids[is_rest], return_counts=True)
    spellings = [lexicon.word(symbol).decode("utf-8", "replace") for symbol in symbols.tolist()]
    is_extra = np.array([bool(re.fullmatch(_BESIDE_PHONES, one)) for one in spellings], bool)
    sizes = np.array([len(re.sub(r"_[BIES]$|[0-9]$", "", one)) for one in spellings])
    uses, sizes = uses[~is_extra], sizes[~is_extra]
    if (
        not 0 < len(uses) <= _MOST_PHONES
        or uses.sum() < 1.5 * len(heads)
        or 2 * len(np.unique(heads)) < len(heads)
    ):
        return None
    if np.average(sizes, weights=uses) > 2.2 or 2 * np.isin(heads, symbols).sum() > len(heads):
        return None
    words = (re.sub(rb"(?<=.)\([0-9]+\)$", b"", lexicon.word(word)) for word in heads.tolist())  # blue(2)
    return lexicon.translate(lexicon_of(dict.fromkeys(words)), UNK)


def _without_symbols(lexicon: Lexicon, words: Ids) -> Ids:
    """Leave out other spellings of the unknown word, and an automaton's symbols, such as <eps> and #0."""
    symbols = [lexicon.find(symbol) for symbol in (*_EPSILONS, *_UNKNOWN_WORDS)]
    if max(symbols[: len(_EPSILONS)]) >= 0:
        symbols += [word for word in words.tolist() if re.fullmatch(rb"#[0-9]+", lexicon.word(word))]
    return words[~np.isin(words, symbols)]


def _without_comments(block: Block) -> Block:
    """Blank the comments at the top of a file. A lone `#`, or one with a count, is a word like any other."""
    top = re.match(_COMMENTS, block.data) if block.starts_file else None
    if top is None or not re.search(rb"[ \t][^\s0-9.-]", top[0]):
        return block
    return replace(block, data=b"\n" * top[0].count(b"\n") + block.data[top.end() :])


def read_word_list(source: Path | Iterable[str], tokenizer: Tokenizer, encoding: str | None) -> Lexicon:
    """Read a word a line, or words beside numbers or phones. Any other file counts with all its words."""
    if not isinstance(source, (os.PathLike, Iterable)) or hasattr(source, "columns"):
        raise UsageError(
            f"vocab is a path or a list of words, not {source!r:.60}; for a size, give max_vocab"
        )
    inputs = inputs_of(source if isinstance(source, (str, os.PathLike)) else Sentences(source))
    lexicon, reader = growing_lexicon(), Reader(TextOptions(encoding=encoding), is_list=True)
    splitter = Tokenizer(unk=tokenizer.unk).splitter(lexicon)
    is_file = not isinstance(inputs[0], Sentences)
    blocks = reader.blocks(inputs, long_words=False)
    batches = reader.map(
        map(_without_comments, blocks) if is_file else blocks, lambda: splitter, lambda b: b.ids, Workspace(1)
    )
    ids = np.concatenate([np.zeros(0, np.uint32), *batches])
    ends = np.flatnonzero(ids == EOS)
    lengths = np.diff(ends, prepend=-1) - 2
    column = None
    if (lengths > 1).any():
        column = _word_column(names_of(inputs), lexicon, ids, ends, lengths)
        if column is None and (column := _headwords(lexicon, ids, ends, lengths)) is not None:
            log.info(
                "%s: this is a pronunciation dictionary, and its first column is listed", names_of(inputs)
            )
        if column is not None:
            ids = column
        elif len(ends) > 1:
            log.warning(
                "%s: some lines have several words, and all are listed; keep just the column that is meant",
                names_of(inputs),
            )
    words = np.unique(ids[ids >= len(MARKS)])
    if is_file or column is not None:
        words = _without_symbols(lexicon, words)
    if not len(words):
        raise DataError(f"{names_of(inputs)}: the vocabulary lists no words; give a word a line")
    listed = lexicon_of([SPACE_TOKEN] * tokenizer.chars, growing=True)
    listed.translate(lexicon.select(words), 0)
    return listed


def as_normalized(listed: Lexicon, tokenizer: Tokenizer) -> Lexicon:
    """Return a list's words as they come out of the normaliser. Characters and pieces stay as they are."""
    if not tokenizer.normalize or tokenizer.chars or tokenizer.library is not None:
        return listed
    words = b" ".join(map(listed.word, range(len(listed))))
    return lexicon_of(dict.fromkeys(tokenizer.prepare(words + b"\n").split()))
