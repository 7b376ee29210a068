"""How an acoustic model's labels meet a language model's tokens.

Either the labels spell the model's words, in letters or as a lexicon says, or each label is made of the
model's tokens: a character model, or a model of the same subword pieces.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from lmkit._core.arrays import Doubles, Mask
from lmkit._core.decoding import Labels
from lmkit.decoding.labels import Alphabet
from lmkit.decoding.match import Match, decoded, spellable
from lmkit.decoding.phrases import UNSPACED, folded_bytes
from lmkit.errors import UsageError
from lmkit.models.base import Predictor
from lmkit.runtime.messages import log, plural, shown
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import MARKS, NO_WORD, SPACE_TOKEN, UNK
from lmkit.text.tokenizer import is_character
from lmkit.text.vocabulary import Vocabulary

# Each word with the labels that spell it, if they are given. True means the model's words, and False any.
Lexicon = list[tuple[str, list[str]]] | bool

# The share of the model's unigram probability that the labels must spell, and should spell. A model of pieces
# that falls short of the latter has other pieces than the labels.
_NEEDED = 0.1
_EXPECTED = 0.6
_OWN_LABELS = 5  # such as the blank, which an acoustic model adds to its tokenizer's
_NEMO_OFFSET = 100  # NeMo's n-gram models spell token i as the character i + 100
_SPACE_TOKENS = (SPACE_TOKEN, b"|", "▁".encode(), b"_", b"SPACE", b"<SPACE>", b"<sp>")
_TAG = re.compile(rb"[<\[].+[>\]]")
_FEWEST_CHARACTERS = 10  # Fewer, without a space among them, may be a grammar's words.
_COMMON_WORDS = 1000  # which show the model's case
_END_OF_LABEL = b"\x01"  # keeps the phones S and H apart from SH


def _recasing(alphabet: Alphabet, words: list[bytes], unigrams: Doubles) -> Callable[[str], str]:
    """Return what puts labels of one case into the other, if the model's words are in that."""
    letters = decoded(b"".join(alphabet.spellings))
    common = np.argpartition(-unigrams, min(_COMMON_WORDS, len(words) - 1))[:_COMMON_WORDS]
    texts = [decoded(words[i]) for i in common.tolist()]
    lower, upper = (
        unigrams[common[[text != change(text) for text in texts]]].sum() for change in (str.upper, str.lower)
    )
    if letters.isupper() and lower > upper:
        return str.lower
    if letters.islower() and upper * _NEEDED > lower:
        return str.upper
    return str


def _recased(alphabet: Alphabet, recase: Callable[[str], str]) -> Alphabet:
    spellings = [encode_sentence(recase(decoded(spelling))) for spelling in alphabet.spellings]
    return replace(alphabet, spellings=spellings)


def _space_token(alphabet: Alphabet, vocabulary: Vocabulary, words: list[bytes], closed: bool) -> int | None:
    """Return the token for a space, or NO_WORD, if the model is one of characters. ARPA does not say so."""
    if vocabulary.tokenizer.chars:
        return vocabulary.index(" ")
    own = words[len(MARKS) :]
    if not all(is_character(word) or word in _SPACE_TOKENS or _TAG.fullmatch(word) for word in own):
        return None
    for name in _SPACE_TOKENS:
        if name not in alphabet.spellings and (token := vocabulary.index(name)) != UNK:
            return token
    return NO_WORD if alphabet.has_spaces and len(own) >= _FEWEST_CHARACTERS and not closed else None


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


def _require_reach(reached: Mask, unigrams: Doubles, words: list[bytes], units: str) -> None:
    share = unigrams[reached].sum()
    if share >= _EXPECTED:
        return
    missed = shown(words[int(np.argmax(np.where(reached, -1, unigrams)))])
    remedy = "train the model on text that is written as the transcripts are"
    if units == "pieces":
        remedy += ", and split into words, characters or the labels' own pieces"
    if units == "words":
        remedy += ", or give a --lexicon that spells its words in labels"
    message = (
        f"the labels spell only {share:.0%} of the model's {units} by frequency, and not {missed}; {remedy}"
    )
    if share < _NEEDED or units == "pieces":
        raise UsageError(message)
    log.warning("%s", message)


def _compiled(spellings: list[bytes], tokens: list[list[int]] | None, space: int, may_split: bool) -> Labels:
    return Labels(spellings, list(map(folded_bytes, spellings)), tokens, space, may_split)


def _listed_words(lexicon: list[tuple[str, list[str]]], alphabet: Alphabet) -> list[bytes]:
    words = list(dict.fromkeys(encode_sentence(word) for word, _ in lexicon))
    fits = spellable(words, b"".join(alphabet.spellings))
    if not fits.all():
        first = shown(words[int(np.argmin(fits))])
        if not fits.any():
            raise UsageError(
                f"the labels cannot spell the lexicon word {first}; write it in the model's case and the "
                "labels' letters, or put its labels after it"
            )
        log.warning(
            "the labels cannot spell %s, such as %s", plural(int((~fits).sum()), "lexicon word"), first
        )
    return list(compress(words, fits))


def _pronounced(lexicon: list[tuple[str, list[str]]], alphabet: Alphabet) -> Match | None:
    """Return the match of a lexicon whose labels are not its words' letters, but phones for example."""
    texts = dict(zip(alphabet.names, alphabet.spellings, strict=True))
    given = [(word, labels) for word, labels in lexicon if labels and all(map(texts.__contains__, labels))]
    plain = (
        decoded(b"".join(map(texts.__getitem__, labels))).strip().lower() == word.lower()
        for word, labels in given
    )
    if 2 * len(given) <= len(lexicon) or all(plain) or all(labels[0].isdigit() for _, labels in given):
        return None
    if len(given) < len(lexicon):
        skipped = next(
            word for word, labels in lexicon if not labels or not all(map(texts.__contains__, labels))
        )
        log.warning(
            "skipped %s without a spelling in labels, such as %r",
            plural(len(lexicon) - len(given), "lexicon word"),
            skipped,
        )
    codes = {
        name: b"%d%s" % (i, _END_OF_LABEL) if text.strip() else text
        for i, (name, text) in enumerate(texts.items())
    }
    entries = dict.fromkeys(
        (word, b"".join(map(codes.__getitem__, labels)).strip()) for word, labels in given
    )
    return Match(
        alphabet,
        _compiled(list(codes.values()), None, NO_WORD, b" " not in codes.values()),
        closed=True,
        spellings=[spelling for _, spelling in entries],
        written=[word for word, _ in entries],
    )


def _without_model(alphabet: Alphabet, lexicon: Lexicon) -> Match:
    if lexicon is True:
        raise UsageError("without a model there are no words to keep to; give the lexicon as a list")
    if lexicon and (pronounced := _pronounced(lexicon, alphabet)) is not None:
        return replace(pronounced, tokens=np.zeros(len(pronounced.spellings), np.uint32))
    spellings, words = alphabet.spellings, _listed_words(lexicon, alphabet) if lexicon else []
    by_label = not alphabet.has_spaces and not lexicon  # Each label then counts as a word.
    spellings = [spelling and spelling + b" " for spelling in spellings] if by_label else spellings
    return Match(
        alphabet,
        _compiled(spellings, [[]] * len(spellings), NO_WORD, not alphabet.has_spaces and not by_label),
        closed=bool(lexicon),
        joiner="" if by_label else " ",
        spellings=words,
        tokens=np.zeros(len(words), np.uint32),
    )


def _of_words(alphabet: Alphabet, words: list[bytes], unigrams: Doubles, lexicon: Lexicon) -> Match:
    """The labels spell the model's words."""
    reached = spellable(words, b"".join(alphabet.spellings))
    reached[: len(MARKS)] = False
    _require_reach(reached, unigrams, words, "words")
    spelling = [text for text in map(decoded, alphabet.spellings) if text.strip()]
    is_unspaced = 2 * sum(bool(UNSPACED.search(text)) for text in spelling) > len(spelling)
    if not (alphabet.has_spaces or is_unspaced):
        log.warning("no label ends a word, as ' ' or '|' would, so each transcript is one word")
    known = np.flatnonzero(reached).astype(np.uint32)
    return Match(
        alphabet,
        _compiled(alphabet.spellings, None, NO_WORD, is_unspaced),
        closed=bool(lexicon),
        glues=is_unspaced,
        spellings=_listed_words(lexicon, alphabet)
        if isinstance(lexicon, list)
        else [words[i] for i in known.tolist()],
        tokens=known,
    )


def _of_tokens(
    alphabet: Alphabet, vocabulary: Vocabulary, words: list[bytes], unigrams: Doubles, lexicon: Lexicon
) -> Match | None:
    """Each label is made of the model's tokens. Return None if that is not so."""
    spellings, joiner = alphabet.spellings, " "
    pieces = _piece_tokens(alphabet, vocabulary, words)
    space = _space_token(alphabet, vocabulary, words, lexicon is True) if pieces is None else None
    if pieces is None and space is None and not alphabet.has_spaces:
        whole = [vocabulary.index(spelling) for spelling in spellings]
        pieces = whole if unigrams[list(set(whole))].sum() >= _EXPECTED else None
    if space is not None:
        tokens = [list(map(vocabulary.index, decoded(spelling).replace(" ", ""))) for spelling in spellings]
        joiner = " " if alphabet.has_spaces else ""
    elif pieces is not None:
        tokens = [[token] if spelling else [] for token, spelling in zip(pieces, spellings, strict=True)]
    else:
        return None
    units = "pieces" if space is None else "characters"
    space = space if space is not None and alphabet.has_spaces else NO_WORD
    reached = np.isin(np.arange(len(words)), [space, *(token for own in tokens for token in own)])
    _require_reach(reached, unigrams, words, units)
    if lexicon is True:
        raise UsageError(
            "a model of characters or pieces has no words to keep to; give the lexicon as a list"
        )
    if not alphabet.has_spaces:  # Each label counts as a word.
        if lexicon:
            raise UsageError("a lexicon needs a label that ends a word, such as ' ' or '|'")
        spellings = [spelling and spelling + b" " for spelling in spellings]
    listed = _listed_words(lexicon, alphabet) if lexicon else []
    return Match(
        alphabet,
        _compiled(spellings, tokens, space, False),
        closed=bool(lexicon),
        joiner=joiner,
        spellings=listed,
        tokens=np.zeros(len(listed), np.uint32),
    )


def match(model: Predictor | None, alphabet: Alphabet, lexicon: Lexicon) -> Match:
    if model is None:
        return _without_model(alphabet, lexicon)
    vocabulary = model.vocabulary
    words = list(map(vocabulary.lexicon.word, range(len(vocabulary))))
    probs = model.distribution(np.zeros(0, np.uint32))
    probs[UNK] *= 10**model.log_unknown_share
    unigrams = np.where(np.arange(len(probs)) < len(MARKS), 0, probs)
    unigrams /= max(unigrams.sum(), 1e-300)

    recase: Callable[[str], str] = str
    found = _pronounced(lexicon, alphabet) if isinstance(lexicon, list) else None
    if found is None:
        if _piece_tokens(alphabet, vocabulary, words) is None:
            recase = _recasing(alphabet, words, unigrams)
            alphabet = _recased(alphabet, recase)
        if isinstance(lexicon, list):
            lexicon = [(recase(word), labels) for word, labels in lexicon]
        if (found := _of_tokens(alphabet, vocabulary, words, unigrams, lexicon)) is not None:
            return replace(found, recase=recase, log_unknown_share=model.log_unknown_share)
        found = _of_words(alphabet, words, unigrams, lexicon)
    if isinstance(lexicon, list):
        ids = map(vocabulary.index, found.written or found.spellings)
        found = replace(found, tokens=np.fromiter(ids, np.uint32))
    return replace(
        found,
        vocabulary=vocabulary,
        of_words=True,
        recase=recase,
        log_probs=np.log(np.maximum(probs, 1e-100)),
        log_unknown_share=model.log_unknown_share,
    )
