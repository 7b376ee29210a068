"""Vocabularies: the three special tokens, then words by falling frequency, with ties in byte order."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmkit._core.arrays import Array, Doubles, Ids, Mask
from lmkit._core.lexicon import Lexicon
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.defaults import DEFAULT_MIN_COUNT
from lmkit.runtime.immutable import immutable
from lmkit.runtime.limits import MAX_WORD_BYTES
from lmkit.text.sentences import Sentence, encode_sentence, is_ids, is_list, unpadded, without_boms
from lmkit.text.special import BOS, EOS, MARKS, NO_WORD, UNK, lexicon_of
from lmkit.text.token_order import TokenOrder
from lmkit.text.tokenizer import TextSplitter, Tokenizer


def growing_lexicon() -> Lexicon:
    return lexicon_of(MARKS, growing=True)


@dataclass(frozen=True)
class Vocabulary:
    """A model's tokens, and the tokenizer that turns text into them."""

    lexicon: Lexicon  # word 0 is always spelt <unk> here
    tokenizer: Tokenizer
    # In an open vocabulary: the log10 probability of the spelling of some words of any lexicon.
    speller: Callable[[Lexicon, Ids], Doubles] | None = None

    def __len__(self) -> int:
        return len(self.finder)

    def __reduce__(self) -> tuple[type, tuple[Lexicon, Tokenizer]]:
        return Vocabulary, (self.lexicon, self.tokenizer)

    def with_tokenizer(self, tokenizer: Tokenizer) -> "Vocabulary":
        """Return the same words, in whatever form they are held, behind another tokenizer."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), tokenizer=tokenizer)
        for cached in ("splitter", "token_order", "for_output"):
            vars(changed).pop(cached, None)
        return changed

    @property
    def finder(self) -> Lexicon:
        """A lexicon to look words up in. It costs nothing to open, but it may not be able to spell them."""
        return self.lexicon

    @cached_property
    def splitter(self) -> TextSplitter:
        return self.tokenizer.splitter(self.finder)

    @cached_property
    def token_order(self) -> TokenOrder | None:
        """The order of next-token scores, if the tokenizer has ids of its own; otherwise it is the words'."""
        return TokenOrder.of(self.tokenizer, self.lexicon)

    def prepare_sentence(self, sentence: Sentence) -> bytes:
        """Return one sentence, in any form that Python may pass, as the splitter takes it.

        That is one line, unless the sentence is token ids and the id of the end is among them.
        """
        if is_ids(sentence):
            return self.tokenizer.lines_of_ids(unpadded(sentence))
        text = encode_sentence(self.tokenizer.as_text(sentence, self.finder))
        return self.tokenizer.prepare(text.replace(b"\n", self.tokenizer.line_break))

    def prepare_start(self, start: Sentence) -> bytes:
        """As `prepare_sentence`, for the sentence that is still going on."""
        line = self.prepare_sentence(start).rpartition(b"\n")[2]
        return b"" if is_ids(start) and line.split()[-1:] == [MARKS[EOS]] else line

    def spelling_of(self, token: str | bytes) -> float:
        """Return the log10 probability of an unknown token's spelling; 0 unless the vocabulary is open."""
        if self.speller is None:
            return 0.0
        return float(self.speller(lexicon_of([encode_sentence(token)]), np.zeros(1, np.uint32))[0])

    def spellings_in(self, line: bytes) -> list[float]:
        """Return `spelling_of` each unknown token of a prepared line."""
        typed = growing_lexicon()
        ids = self.tokenizer.splitter(typed).split(line)[0]
        unknown = ids[self.lexicon.translate(typed, UNK)[ids] == UNK]
        return [] if self.speller is None or not len(unknown) else self.speller(typed, unknown).tolist()

    def _is_one_token(self, item: bytes) -> bool:
        return self.index(item) != UNK or without_boms(item).replace(b"\0", b" ").split() == [item]

    def context_ids(self, context: Sentence, bos: bool) -> Ids:
        """Return the ids of the start of a sentence. A list of tokens is looked up as it is."""
        if is_list(context) and not is_ids(context):
            items = [encode_sentence(item) for item in context]  # type: ignore[arg-type]
            if self.tokenizer.are_tokens(items) and all(map(self._is_one_token, items)):
                return np.array([*([BOS] if bos else []), *map(self.index, items)], np.uint32)
            context = b" ".join(items)
        line = self.prepare_start(context)
        ids = self.splitter.split(line + b"\n", bos=bos, eos=False, keep_empty=True)[0]
        ids = ids[(ids != NO_WORD) & (ids != EOS)]
        ends_in_space = isinstance(context, (str, bytes)) and encode_sentence(context)[-1:].isspace()
        if self.tokenizer.space is not None and (ends_in_space or line[-1:].isspace()) and (ids != BOS).any():
            return np.append(ids, np.uint32(self.index(self.tokenizer.space)))
        return ids

    @cached_property
    def for_output(self) -> Lexicon:
        """The words, with the unknown one as the user spells it."""
        unk = encode_sentence(self.tokenizer.unk)
        if unk == MARKS[UNK]:
            return self.lexicon
        result = lexicon_of([unk], growing=True)
        result.translate(self.lexicon.select(np.arange(1, len(self), dtype=np.uint32)), UNK)
        return result

    @cached_property
    def alphabetical(self) -> tuple[Ids, Ids]:
        """The ids in the order of their bytes, and the place of each id in that list."""
        ids = np.arange(len(self), dtype=np.uint32)
        listed = _rank(self.for_output, ids, np.zeros(len(self), np.uint8))
        places = np.empty_like(ids)
        places[listed] = ids
        return listed, places

    def starting_with(self, prefix: bytes) -> tuple[int, int]:
        """Return the range of `alphabetical` that holds the words that begin with a prefix."""
        listed, spell = self.alphabetical[0].data, self.for_output.word
        first = bisect_left(listed, prefix, key=spell)
        return first, bisect_right(listed, prefix, first, key=lambda word: spell(word)[: len(prefix)])

    def word(self, index: int) -> str:
        if index == UNK:
            return self.tokenizer.unk
        return self.lexicon.word(index).decode("utf-8", "surrogateescape")

    def count_shared(self, other: "Vocabulary") -> int:
        """Return how many words both have."""
        return int(np.count_nonzero(other.finder.translate(self.lexicon, NO_WORD) != NO_WORD))

    def text_of(self, indices: list[int], is_first: bool) -> list[str]:
        """Return words as a user reads them. `is_first`: they would start the sentence."""
        words = list(map(self.word, indices))
        texts = self.tokenizer.as_typed(words, is_first)
        return [
            word if index <= EOS else text for index, word, text in zip(indices, words, texts, strict=True)
        ]

    def index(self, word: str | bytes) -> int:
        """Return a token's id; UNK if it is unknown."""
        spelling = encode_sentence(word)
        if spelling == b" " and self.tokenizer.space is not None:
            spelling = self.tokenizer.space
        return max(UNK, self.finder.find(spelling))


@immutable
class VocabularyLimits:
    """Which words keep their identity. The others become <unk>."""

    listed: Lexicon | None = None
    min_count: int = DEFAULT_MIN_COUNT
    max_vocab: int | None = None
    list_left_out: bool = False  # keep a list of the words that become <unk>
    added: tuple[bytes, ...] = ()  # words that count as seen no times

    def __post_init__(self) -> None:
        check_integer("min_count", self.min_count, 1)
        if self.max_vocab is not None:
            check_integer("max_vocab", self.max_vocab, 1)


def _rank(lexicon: Lexicon, words: Ids, frequencies: Array) -> Ids:
    """Sort words by falling frequency, then by bytes: a radix sort, four bytes a round, of the ties."""
    words = words.copy()
    tied = np.arange(len(words))  # the places in `words` that are not settled
    values, _ = np.unique(frequencies, return_counts=True)  # The plain call imports numpy.ma: 12 ms.
    groups = (len(values) - np.searchsorted(values, frequencies)).astype(np.uint64)
    for start in range(0, MAX_WORD_BYTES + 1, 4):
        if not len(tied):
            break
        keys = groups << np.uint64(32) | lexicon.slices(words[tied], start)
        order = np.argsort(keys)
        keys = keys[order]
        words[tied] = words[tied][order]
        differs = np.concatenate(([True], keys[1:] != keys[:-1], [True]))
        again = ~(differs[:-1] & differs[1:])
        tied, groups = tied[again], np.cumsum(differs[:-1], dtype=np.uint64)[again]
    return words


def choose_words(seen: Lexicon, frequencies: Array, limits: VocabularyLimits) -> tuple[Lexicon, Ids]:
    """Return the final lexicon, and the id in it of each word of `seen`, which must be growing."""
    allowed: Mask
    if limits.listed is None:
        seen.translate(lexicon_of(limits.added), UNK)
        allowed = np.ones(len(seen), bool)
    else:
        listed = seen.translate(limits.listed, UNK)
        allowed = np.zeros(len(seen), bool)
        allowed[listed] = True
    frequencies = np.pad(frequencies, (0, len(seen) - len(frequencies)))
    if limits.min_count > 1:
        allowed &= frequencies >= limits.min_count
    allowed[: len(MARKS)] = False
    candidates = np.flatnonzero(allowed).astype(np.uint32)
    ranked = _rank(seen, candidates, frequencies[candidates])[: limits.max_vocab]
    kept = np.concatenate((np.arange(len(MARKS), dtype=np.uint32), ranked))
    new_ids = np.full(len(seen), UNK, np.uint32)
    new_ids[kept] = np.arange(len(kept))
    return seen.select(kept), new_ids
