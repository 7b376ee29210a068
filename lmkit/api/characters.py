"""What a list means to a character model: its tokens if every item is one, and otherwise words."""

from itertools import count

from lmkit.text.sources import Sentence, encode_sentence, is_list
from lmkit.text.vocabulary import BOS, MARKS, SPACE_TOKEN, UNK, Vocabulary, is_character

_PRIVATE_USE = 0xE000


def are_tokens(items: list[bytes], vocabulary: Vocabulary) -> bool:
    named = (*MARKS, SPACE_TOKEN, encode_sentence(vocabulary.settings.unk))
    return all(item in named or is_character(item) for item in items)


def as_text(sentence: Sentence, vocabulary: Vocabulary) -> Sentence:
    """Spell out a character model's list. Anything else is returned as it is."""
    if not (vocabulary.settings.chars and is_list(sentence)):
        return sentence
    items = [encode_sentence(item) for item in sentence]  # type: ignore[arg-type]
    if not are_tokens(items, vocabulary):
        return b" ".join(items)
    spellings = {SPACE_TOKEN: b" ", **{mark: b" %s " % mark for mark in MARKS[BOS:]}}
    if unknown := {MARKS[UNK], encode_sentence(vocabulary.settings.unk)}.intersection(items):
        # Inside a word, only a character that the model lacks is read as unknown.
        absent = next(c for c in map(chr, count(_PRIVATE_USE)) if vocabulary.index(c) == UNK)
        spellings |= dict.fromkeys(unknown, absent.encode())
    return b"".join(spellings.get(item, item) for item in items)
