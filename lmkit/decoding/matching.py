"""How an acoustic model's labels meet a language model's tokens.

Either the labels spell the model's words, or each label is made of the model's tokens: a character model, or
a model of the same subword pieces.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Ids, Mask
from lmkit._core.decoding import Labels
from lmkit.decoding.labels import Alphabet
from lmkit.errors import UsageError
from lmkit.models.base import Predictor
from lmkit.runtime.messages import log, plural, shown
from lmkit.text.special import MARKS, NO_WORD, SPACE_TOKEN, UNK
from lmkit.text.tokenizer import is_character
from lmkit.text.vocabulary import Vocabulary

# The share of the model's unigram probability that the labels must spell, and should spell. A model of pieces
# that falls short of the latter has other pieces than the labels.
_NEEDED = 0.1
_EXPECTED = 0.6
_OWN_LABELS = 5  # such as the blank, which an acoustic model adds to its tokenizer's
_NEMO_OFFSET = 100  # NeMo's n-gram models spell token i as the character i + 100


@dataclass(frozen=True)
class Match:
    """Labels as the search takes them, and the words that it knows."""

    labels: Labels
    joiner: str  # what stands between words in a transcript
    of_words: bool  # the model's tokens are words that the labels spell
    words: list[bytes]
    tokens: Ids  # the words' ids in the model
    log_probs: Floats  # their natural-log unigram probabilities; 0 unless `of_words`
    is_hot: Mask
    log_unknown: float  # that of one unknown word
    log_unknown_share: float  # as the model gives it, in log10


def _spellable(words: Iterable[bytes], letters: bytes) -> Mask:
    return np.array([not word.translate(None, letters) for word in words], bool)


def _space_token(vocabulary: Vocabulary, words: list[bytes]) -> int | None:
    """Return the token for a space, if the model is one of characters. An ARPA file does not say so."""
    if vocabulary.tokenizer.chars:
        return vocabulary.index(" ")
    spaces = [token for name in (SPACE_TOKEN, b"|") if (token := vocabulary.index(name)) != UNK]
    if spaces and all(word == SPACE_TOKEN or is_character(word) for word in words[len(MARKS) :]):
        return spaces[0]
    return None


def _piece_tokens(alphabet: Alphabet, vocabulary: Vocabulary, words: list[bytes]) -> list[int] | None:
    """Return each label's token, if the model's tokens are the labels themselves."""
    named = [vocabulary.index(name) for name in alphabet.names]
    if (library := vocabulary.tokenizer.library) is not None:
        strangers = [name for name in alphabet.names if name not in library.ids]
        if len(strangers) > max(_OWN_LABELS, _NEEDED * len(named)):
            raise UsageError(
                f"the model's tokenizer lacks {plural(len(strangers), 'label')}, such as {strangers[-1]!r}; "
                "train the model on words, or with the acoustic model's own tokenizer"
            )
        return named
    if (order := vocabulary.token_order) is not None:  # A model of ids takes each column's number for one.
        return [int(order.words[i]) if i < len(order.words) else UNK for i in range(len(named))]
    if vocabulary.tokenizer.chars or not alphabet.are_pieces:
        return None
    # A model of words knows many pieces too, but not those that carry a mark of a word's start or middle.
    pairs = zip(alphabet.names, alphabet.spellings, named, strict=True)
    marked = [token != UNK for name, text, token in pairs if text.strip() not in (b"", name.encode())]
    if sum(marked) > _NEEDED * len(marked):
        return named
    coded = [chr(_NEMO_OFFSET + i).encode("utf-8", "surrogatepass") for i in range(len(named))]
    if set(words[len(MARKS) :]) <= set(coded):
        return [vocabulary.index(word) for word in coded]
    # An ARPA or KenLM file does not say that its words are ids. A few numbers may just be a grammar's words.
    numbers = [b"%d" % i for i in range(len(named))]
    if len(numbers) / 2 < len(own := set(words[len(MARKS) :])) and own <= set(numbers):
        return [vocabulary.index(word) for word in numbers]
    return None


def _require_reach(reached: Mask, unigrams: Doubles, words: list[bytes], letters: bytes, units: str) -> None:
    share = unigrams[reached].sum()
    if share >= _EXPECTED:
        return
    missed = shown(words[int(np.argmax(np.where(reached, -1, unigrams)))])
    remedy = "train the model on text that is written as the transcripts are"
    if units == "pieces":
        remedy += ", and split into words, characters or the labels' own pieces"
    text = letters.decode("utf-8", "ignore")
    for case, changed in (("lower", text.lower()), ("upper", text.upper())):
        if changed != text and unigrams[_spellable(words, changed.encode())].sum() >= _EXPECTED:
            remedy = f"put the labels in {case} case"
    message = (
        f"the labels spell only {share:.0%} of the model's {units} by frequency, and not {missed}; {remedy}"
    )
    if share < _NEEDED or units == "pieces":
        raise UsageError(message)
    log.warning("%s", message)


def _usable(words: list[bytes], letters: bytes, noun: str) -> list[bytes]:
    fits = _spellable(words, letters)
    if not fits.all():
        first = shown(words[int(np.argmin(fits))])
        if noun == "hot word" or not fits.any():
            raise UsageError(
                f"the labels cannot spell the {noun} {first}; write it in their case and letters"
            )
        log.warning("the labels cannot spell %s, such as %s", plural(int((~fits).sum()), noun), first)
    return [word for word, fit in zip(words, fits, strict=True) if fit]


def match(model: Predictor, alphabet: Alphabet, lexicon: list[bytes] | bool, hotwords: list[bytes]) -> Match:
    """`lexicon` lists the words that may be spelt. True stands for the model's, and False for any."""
    vocabulary, spellings = model.vocabulary, alphabet.spellings
    words = list(map(vocabulary.lexicon.word, range(len(vocabulary))))
    probs = model.distribution(np.zeros(0, np.uint32))
    probs[UNK] *= 10**model.log_unknown_share
    unigrams = np.where(np.arange(len(probs)) < len(MARKS), 0, probs)
    unigrams /= max(unigrams.sum(), 1e-300)
    letters = b"".join(spellings).replace(b" ", b"")

    tokens: list[list[int]] | None = None
    space, joiner = NO_WORD, " "
    pieces = _piece_tokens(alphabet, vocabulary, words)
    gap = _space_token(vocabulary, words) if pieces is None else None
    if gap is not None:
        texts = [spelling.decode("utf-8", "surrogateescape").replace(" ", "") for spelling in spellings]
        tokens = [list(map(vocabulary.index, text)) for text in texts]
        if alphabet.has_spaces:
            space = gap
        else:
            joiner = ""
    elif pieces is not None:
        tokens = [[token] if spelling else [] for token, spelling in zip(pieces, spellings, strict=True)]
    elif not alphabet.has_spaces:
        whole = [vocabulary.index(spelling) for spelling in spellings]
        if unigrams[list(set(whole))].sum() >= _EXPECTED:
            tokens = [[token] if spelling else [] for token, spelling in zip(whole, spellings, strict=True)]
        else:
            log.warning("no label ends a word, as ' ' or '|' would, so each transcript is one word")

    if tokens is None:
        reached = _spellable(words, letters)
        reached[: len(MARKS)] = False
    else:
        reached = np.isin(np.arange(len(words)), [space, *(token for own in tokens for token in own)])
    units = "words" if tokens is None else "characters" if gap is not None else "pieces"
    _require_reach(reached, unigrams, words, letters, units)
    if tokens is not None and lexicon is True:
        raise UsageError(
            "a model of characters or pieces has no words to keep to; give the lexicon as a list"
        )
    if tokens is not None and not alphabet.has_spaces:  # Each label counts as a word.
        if lexicon or hotwords:
            raise UsageError("a lexicon and hot words need a label that ends a word, such as ' ' or '|'")
        spellings = [spelling and spelling + b" " for spelling in spellings]

    if isinstance(lexicon, list):
        known = {word: vocabulary.index(word) for word in _usable(lexicon, letters, "lexicon word")}
    else:
        known = {words[i]: i for i in np.flatnonzero(reached).tolist()} if tokens is None else {}
    known |= {word: vocabulary.index(word) for word in _usable(hotwords, letters, "hot word")}
    ids = np.array(list(known.values()), np.uint32)
    log_probs = np.log(np.maximum(probs[ids], 1e-100)) if tokens is None else np.zeros(len(ids))
    hot = set(hotwords)
    return Match(
        Labels(spellings, alphabet.blank, tokens, space),
        joiner,
        tokens is None,
        list(known),
        ids,
        log_probs.astype(np.float32),
        np.array([word in hot for word in known], bool),
        math.log(max(probs[UNK], 1e-100)),
        model.log_unknown_share,
    )
