"""What may follow a word: nothing, a mark of punctuation, or the end of a sentence within the line."""

import re
from enum import IntEnum
from unicodedata import category

from lmkit.restoring.lattice import Choice, Tokens, tokens_of
from lmkit.restoring.words import Words
from lmkit.text.special import BOS, EOS, UNK

BREAK = (EOS, BOS)
LONG_LINE = 100  # words. A longer line is taken for prose, which has many sentences.
SHORT_LINE = 3  # words. A longer line is seldom a heading.

_MARK_COST = 0.1  # in log10
_BREAK_COST = 2.0  # for a sentence that a new mark ends inside a line that should be one sentence
_LAST_MARKS = ".?!\u2026\u3002\uff01\uff1f\u061f\u0964"
_SENTENCE_END = re.compile(f"[{_LAST_MARKS}][\"')\\]\u201d\u2019\u00bb]*$")
_CLOSING = "\"')]%\u201d\u2019\u00bb"  # A mark may follow these too.


class Gap(IntEnum):
    """What a typed word ends in."""

    OPEN = 0  # something that a mark may follow
    CLOSED = 1  # a sign such as a comma or a dash
    LAST = 2  # a mark that may end a sentence


class Place(IntEnum):
    IN_SENTENCE = 0
    IN_PROSE = 1
    AT_END = 2
    AFTER_FEW_WORDS = 3  # at the end of a line that may be a heading


def gap_after(word: str) -> Gap:
    if word[-1].isalnum():
        return Gap.OPEN
    if _SENTENCE_END.search(word[-8:]):
        return Gap.LAST
    is_tag = word[0] == "<" and word[-1] == ">" and word not in ("<s>", "</s>")
    return Gap.OPEN if is_tag or word[-1] in _CLOSING or category(word[-1])[0] == "M" else Gap.CLOSED


def gap_choices(words: Words, marks: list[str], may_recase: bool, gap: Gap, place: Place) -> list[Choice]:
    vocabulary = words.vocabulary
    space: Tokens = () if vocabulary.tokenizer.space is None else (vocabulary.index(" "),)
    before_mark = space if words.splits_signs else ()
    may_break = place in (Place.IN_SENTENCE, Place.IN_PROSE)
    after = space if may_break else ()
    choices = [Choice("", after)]
    if gap is Gap.LAST and may_break:
        choices.append(Choice("", BREAK))
    for mark, tokens in zip(marks, tokens_of(vocabulary, marks), strict=True):
        text = " " + mark if words.is_tokenised else mark
        if gap is Gap.OPEN:
            choices.append(Choice(text, before_mark + tokens + after, -_MARK_COST))
        if gap is Gap.OPEN and may_break and mark[-1] in _LAST_MARKS:
            cost = _BREAK_COST if place is Place.IN_SENTENCE else 0.0
            choices.append(Choice(text, before_mark + tokens + BREAK, -_MARK_COST - cost))
    if may_recase and gap is Gap.OPEN and place is Place.AT_END and "." not in marks:
        # Only the model sees this full stop. Without one, it would give the line the case of a heading.
        (stop,) = tokens_of(vocabulary, ["."])
        if stop and UNK not in stop:
            choices.append(Choice("", before_mark + stop, -_MARK_COST))
    return choices
