"""Restore a text. Spaces are found first, and all other changes in one search after that."""

from lmkit.models.base import Predictor
from lmkit.restoring.changes import NO_CHANGES, Changes
from lmkit.restoring.settings import Settings, marks_for, require_able, require_plain_tokens
from lmkit.restoring.spaces import missing_spaces
from lmkit.restoring.table import WordTable
from lmkit.restoring.words import Words
from lmkit.runtime.bounded import ordinary_memory
from lmkit.text.sentences import SPACES
from lmkit.text.vocabulary import Vocabulary

_TABLE_SIZE = 2_000_000  # A thread's table that has more choices and slots starts afresh.


class Restorer:
    """Finds the changes that make each line of a text most probable. Threads can share it."""

    @ordinary_memory()
    def __init__(self, model: Predictor, vocabulary: Vocabulary, settings: Settings) -> None:
        require_plain_tokens(vocabulary.tokenizer)
        self.settings = settings
        self.vocabulary = vocabulary
        self._words = Words(model, vocabulary, settings.accents)
        require_able(self._words, settings)
        self._marks = marks_for(self._words, settings)
        self._idle_tables: list[WordTable] = []
        if not vocabulary.tokenizer.chars and (settings.spaces or settings.spelling):
            self._words.prepare_spelling()

    @ordinary_memory()  # Later calls write to the table too.
    def _word_changes(self, text: bytes, is_prose: bool) -> Changes:
        try:
            table = self._idle_tables.pop()
        except IndexError:
            table = WordTable(self._words, self.settings, self._marks)
        changes = table.changes(text, is_prose)
        if table.size < _TABLE_SIZE:
            self._idle_tables.append(table)
        return changes

    def changes(self, text: bytes, is_prose: bool) -> Changes:
        """In prose, a line is as likely to hold several sentences as the model says."""
        if not text.strip(SPACES):
            return NO_CHANGES
        if self.vocabulary.tokenizer.chars or not self.settings.spaces:
            return self._word_changes(text, is_prose)
        offsets = missing_spaces(text, self._words, self.settings)
        spaces = Changes(offsets, offsets, [b" "] * len(offsets))
        if not self.settings.changes_words:
            return spaces
        return self._word_changes(spaces.applied(text), is_prose).with_spaces(offsets)
