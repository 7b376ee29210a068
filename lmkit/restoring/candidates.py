"""What a typed word may stand for. The costs are log10, and were chosen on validation text."""

from functools import cached_property
from itertools import product

from lmkit._core.decoding import NearWords
from lmkit.restoring.lattice import Choice, Tokens, tokens_of
from lmkit.restoring.letters import (
    Shape,
    count_letters,
    has_same_letters,
    in_style_of,
    is_spelt,
    keeps_accents,
    key_of,
    recased,
    shape_of,
)
from lmkit.restoring.settings import Settings
from lmkit.restoring.words import Words
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import UNK

OTHER_CASE = 1.5  # for a word that the model knows only in another case
NEW_SPACE = 2.0  # for a space between two letters, in text that has its other spaces
_LOWERING = 3.0  # for taking away a capital that someone chose to type
_SLIPS = {"missing": 2.6, "swapped": 2.6, "doubled": 2.6, "extra": 4.0, "wrong": 4.0}
_KNOWN = 0.5  # more for changing a word that the model knows
_NAME = 2.0  # more for changing an unknown word that has a capital, since it may be a name
_NEAR_WORDS = 8
_CONTEXT = 3.0  # The context seldom favours one word over another by more than this.
_SPELT_LETTERS = range(2, 40)
_LONG_WORD = 5  # letters


class Candidates:
    """The sources of candidates for words, or for the letters of a character model. It serves one thread."""

    def __init__(self, words: Words, settings: Settings) -> None:
        self._words = words
        self._settings = settings
        self._other_case = OTHER_CASE if words.has_case else 0.0

    @cached_property
    def _near(self) -> NearWords:
        return NearWords(self._words.tree, self._words.key_log_probs, **_SLIPS)

    def _written(self, typed: str, key: str, entries: list[int], cost: float) -> list[Choice]:
        """Return some forms of the model's, in the typed word's case unless that may change."""
        words, found = self._words, dict[str, Choice]()
        may_recase = self._settings.case
        lowering = _LOWERING if may_recase and len(typed) > 1 and shape_of(typed) is Shape.TITLE else 0.0
        for entry in entries:
            form = in_style_of(words.forms[entry], typed)
            if may_recase:
                text = form
            elif words.keys[entry] == key and has_same_letters(typed, form):
                text = typed  # Recasing could change a letter, since I is the capital of two.
            else:
                text = recased(form, typed)
            score = -cost - (text != form) * self._other_case - lowering * form.islower()
            if text not in found or score > found[text].score:
                found[text] = Choice(text, (words.tokens[entry],), score)
        return list(found.values())

    def _variants(self, typed: str, key: str, tokens: Tokens) -> list[Choice]:
        """Return the words that differ from one in nothing but case and accents, as far as those may."""
        words, settings = self._words, self._settings
        entries = words.by_key.get(key, [])
        is_only_form = len(entries) == 1 and words.forms[entries[0]] == typed
        if tokens != (UNK,) and (is_only_form or not (settings.case or settings.accents)):
            return [Choice(typed, tokens)]
        same = [
            entry
            for entry in entries
            if has_same_letters(typed, words.forms[entry])
            or (settings.accents and keeps_accents(typed, words.forms[entry]))
        ]
        if tokens == (UNK,) and not same:  # It may have a ligature, or ss for ß.
            return [Choice(typed, (words.tokens[entry],)) for entry in entries]
        choices = self._written(typed, key, same, 0.0)
        if tokens != (UNK,) and all(choice.tokens != tokens for choice in choices):
            choices.append(Choice(typed, tokens))
        return sorted(choices, key=lambda choice: choice.text != typed)

    def _corrections(self, typed: str, key: str) -> list[Choice]:
        """Return the words that are an edit away, or two from a long word that the model does not know."""
        words, shape = self._words, shape_of(typed)
        length = count_letters(typed)
        if length not in _SPELT_LETTERS or shape is Shape.MIXED or not is_spelt(typed):
            return []
        if shape is Shape.UPPER and length < _LONG_WORD:  # It is likely an abbreviation.
            return []
        if not key.isascii() and words.is_mostly_ascii:  # It is a foreign word.
            return []
        if entries := words.by_key.get(key):
            edits, surcharge, least = 1, _KNOWN, words.key_log_probs[entries[0]] - _CONTEXT
        else:
            is_name = shape is not Shape.LOWER
            edits = 1 if is_name or length < _LONG_WORD else 2
            surcharge, least = is_name * _NAME, -float("inf")
        return [
            choice
            for entry, cost in self._near.find(encode_sentence(key), edits, _NEAR_WORDS, least)
            for choice in self._written(typed, key, words.by_key[words.keys[entry]], cost + surcharge)
        ]

    def _halves(self, typed: str) -> list[Choice]:
        """Return the ways to read a word as two known ones."""
        found = []
        for cut in range(1, len(typed) if len(typed) in _SPELT_LETTERS else 0):
            halves = [(half, key_of(half, self._words.accents)) for half in (typed[:cut], typed[cut:])]
            if all(key in self._words.by_key and half[0].isalpha() for half, key in halves):
                found += [
                    Choice(f"{a.text} {b.text}", a.tokens + b.tokens, a.score + b.score - NEW_SPACE)
                    for a, b in product(*(self._variants(half, key, (UNK,)) for half, key in halves))
                ]
        return found

    def of(self, typed: list[str], may_correct: bool = True) -> list[list[Choice]]:
        """Return the choices for each word. Where the word itself is one, it comes first."""
        words, spelling = self._words, may_correct and self._settings.spelling
        keys = [key_of(word, words.accents) for word in typed]
        found, new = [], []
        for number, (word, key, tokens) in enumerate(
            zip(typed, keys, tokens_of(words.vocabulary, typed), strict=True)
        ):
            choices = self._variants(word, key, tokens) if len(tokens) == 1 else []
            if not choices:
                choices = [Choice(word, tokens, tokens.count(UNK) * words.model.log_unknown_share)]
            # The normaliser may have made a known word of it, as by taking its accents.
            if spelling and len(tokens) == 1 and (tokens == (UNK,) or key in words.by_key):
                choices += self._corrections(word, key)
                choices += self._halves(word) if self._settings.spaces and key not in words.by_key else []
            if len(choices) > 1 and choices[0].tokens == (UNK,):
                new.append(number)
            found.append(choices)
        for number, score in zip(new, words.new_word_scores([keys[i] for i in new]), strict=True):
            found[number][0] = found[number][0]._replace(score=score)
        return found

    def mapped(self, typed: str) -> dict[str, float]:
        """Return the map's candidates for a word. An entry in lower case serves for capitals too."""
        word_map = self._settings.map
        if typed in word_map:
            return dict(word_map[typed])
        found = word_map.get(typed.lower(), [])
        return {recased(word, typed) if word.islower() else word: score for word, score in found}

    def of_mapped(self, typed: str) -> list[Choice]:
        """Return the choices for a word of the map. Its candidates may change in case and accents too."""
        scores = self.mapped(typed)
        pairs = zip(self.of(list(scores), may_correct=False), scores.values(), strict=True)
        return [choice._replace(score=choice.score + score) for choices, score in pairs for choice in choices]
