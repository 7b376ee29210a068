"""Find the words of a text that a vocabulary lacks, and say why they are many."""

import re

import numpy as np

from lmkit._core.arrays import Ids
from lmkit.runtime.messages import log
from lmkit.text.reader import Batch, Reader, names_of
from lmkit.text.sources import Input, Sentence, encode_sentence, is_ids
from lmkit.text.vocabulary import EOS, MARKS, NO_WORD, UNK, Vocabulary, growing_lexicon

_MARKED = re.compile(rb"(<s>(?: |$))?(.*?)((?:^| |(?<= ))</s>)?", re.DOTALL)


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


class UnknownWords:
    """Watches for text that does not suit the model."""

    def __init__(self, vocabulary: Vocabulary, reader: Reader) -> None:
        self._vocabulary, self._reader = vocabulary, reader
        self._words = self._unknown = 0
        self._example: Batch | None = None

    @staticmethod
    def count(batch: Batch) -> tuple[Batch, int, int]:
        marks = 2 * np.count_nonzero(np.diff(batch.ends, prepend=0))
        return batch, len(batch.ids) - int(marks), len(batch.ids) - int(np.count_nonzero(batch.ids))

    def add(self, batch: Batch, words: int, unknown: int) -> None:
        self._words += words
        self._unknown += unknown
        if self._example is None and 2 * unknown > words:
            self._example = batch

    def _cause(self, batch: Batch) -> str:
        typed, ids = typed_words(batch, self._vocabulary, self._reader)
        ids = ids[(batch.ids == UNK) & (ids >= len(MARKS))][:1000]
        words = [typed.word(word) for word in ids.tolist()]
        for change, case in ((str.lower, "lower"), (str.upper, "upper")):
            if 2 * sum(self._vocabulary.index(change(word)) > EOS for word in words) > len(words):
                return (
                    f"the model's words are in {case} case, so convert the text, as --normalize {case} does"
                )
        return (
            "check that the text has the case, tokenisation and encoding of the training text, "
            "and that the vocabulary is not too small"
        )

    def warn(self, inputs: list[Input]) -> None:
        if self._example is not None and 2 * self._unknown > self._words:
            share = 100 * self._unknown / self._words
            log.warning(
                "%s: %.0f%% of the words are unknown; %s", names_of(inputs), share, self._cause(self._example)
            )
