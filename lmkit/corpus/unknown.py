"""Find the words of a text that a vocabulary lacks, and say why they are many."""

import re
import unicodedata
from functools import partial

import numpy as np

from lmkit._core.arrays import Ids
from lmkit.corpus.reader import Batch, Reader
from lmkit.corpus.sources import Input, names_of
from lmkit.runtime.messages import log
from lmkit.text.sentences import Sentence, encode_sentence, is_ids
from lmkit.text.special import EOS, NO_WORD, UNK
from lmkit.text.vocabulary import Vocabulary, growing_lexicon

_MARKED = re.compile(rb"(<s>(?: |$))?(.*?)((?:^| |(?<= ))</s>)?", re.DOTALL)
_EXAMPLE_BYTES = 1 << 13
_FEW = 0.05  # as a share of words
_SEVERAL = 10  # unknown words, which chance does not explain
_LIKELY_STEPS = (  # the milder ones first
    "nfc",
    "lower",
    "upper",
    "split-punctuation",
    "lower,split-punctuation",
    "drop-punctuation",
    "speech",
    "speech,upper",
)


def split_again(batch: Batch, vocabulary: Vocabulary, reader: Reader) -> Batch:
    split = reader.split(batch.block, vocabulary.splitter)
    return Batch(batch.block, split.ids, split.ends)


def typed_words(batch: Batch, vocabulary: Vocabulary, reader: Reader) -> tuple[Vocabulary, Ids]:
    """Split a batch again, into ids that tell its unknown words apart."""
    typed = Vocabulary(growing_lexicon(), vocabulary.tokenizer)
    return typed, split_again(batch, typed, reader).ids


def _prepared_phrase(phrase: Sentence, vocabulary: Vocabulary) -> bytes:
    """Keep <s> and </s> at the ends of a phrase from a tokenizer, which would cut them into pieces."""
    if vocabulary.tokenizer.library is None or is_ids(phrase):
        return vocabulary.prepare_sentence(phrase)
    marked = _MARKED.fullmatch(encode_sentence(phrase))
    assert marked is not None
    start, text, end = marked.groups(b"")
    return b" ".join([start, vocabulary.prepare_sentence(text), end])


def phrase_ids(phrase: Sentence, vocabulary: Vocabulary) -> tuple[Ids, bool]:
    """Return the ids of some words, and whether the vocabulary lacks one. <unk> itself is not lacking."""
    typed = vocabulary.tokenizer.splitter(growing_lexicon())
    ids = typed.split(_prepared_phrase(phrase, vocabulary) + b"\n", bos=False, eos=False, keep_empty=True)[0]
    ids = ids[ids != NO_WORD]
    known = vocabulary.finder.translate(typed.lexicon, UNK)[ids]
    return known, bool(((known == UNK) & (ids != UNK)).any())


def _count_unknown(text: str, vocabulary: Vocabulary) -> int:
    ids = vocabulary.splitter.split(encode_sentence(text) + b"\n")[0]
    return int(np.count_nonzero(ids == UNK))


def _mending_steps(text: str, vocabulary: Vocabulary) -> str | None:
    """Return the steps of --normalize that make most unknown words known, and leave the known ones alone."""
    from lmkit.text.normalizers import normalized, parse_steps

    known = [word for word in text.split() if vocabulary.index(word) > EOS]
    left = {}
    for steps in _LIKELY_STEPS:
        change = partial(normalized, steps=parse_steps(steps), spared=(vocabulary.tokenizer.unk,))
        changed = sum(map(str.__ne__, known, change("\n".join(known)).split("\n")))
        if changed <= _FEW * len(known):
            left[steps] = _count_unknown(change(text), vocabulary)
    before = _count_unknown(text, vocabulary)
    fewest = min(left.values(), default=before)
    if 2 * fewest >= before:
        return None
    return next(steps for steps, count in left.items() if count <= fewest + _FEW * before)


class UnknownWords:
    """Watches for text that does not suit the model."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._words = self._unknown = self._most = 0
        self._example = b""  # the start of the block with the most unknown words

    @staticmethod
    def count(batch: Batch) -> tuple[Batch, int, int]:
        marks = 2 * np.count_nonzero(np.diff(batch.ends, prepend=0))
        return batch, len(batch.ids) - int(marks), len(batch.ids) - int(np.count_nonzero(batch.ids))

    def add(self, batch: Batch, words: int, unknown: int) -> None:
        self._words += words
        self._unknown += unknown
        if unknown > self._most:
            self._most = unknown
            self._example = bytes(batch.block.data[:_EXAMPLE_BYTES])

    def _remedy(self) -> str | None:
        vocabulary, text = self._vocabulary, self._example.decode("utf-8", "ignore")
        are_most = 2 * self._unknown > self._words
        if not vocabulary.tokenizer.rewrites:
            are_many = are_most or self._unknown > max(_FEW * self._words, _SEVERAL)
            if are_many and (steps := _mending_steps(text, vocabulary)):
                return f"--normalize {steps} would make most of them known"
            composed = unicodedata.normalize("NFC", text)
            if composed != text and _count_unknown(composed, vocabulary) < _count_unknown(text, vocabulary):
                return "the text has accents as separate characters, which --normalize nfc would join"
        if not are_most:
            return None
        return (
            "check that the text has the case, tokenisation and encoding of the training text, "
            "and that the vocabulary is not too small"
        )

    def warn(self, inputs: list[Input]) -> None:
        if self._unknown and (remedy := self._remedy()) is not None:
            share = 100 * self._unknown / self._words
            log.warning("%s: %.0f%% of the words are unknown; %s", names_of(inputs), share, remedy)
