"""A KenLM binary as a kind of model. Opening reads its header, and a few bytes of each table."""

import math
from functools import partial
from typing import Any

from lmkit._core.arrays import Array, Ids
from lmkit._core.kenlm import KenlmScorer, MirroredSearch, ProbingSearch
from lmkit._core.lexicon import Lexicon
from lmkit.errors import DataError
from lmkit.formats.kenlm.layout import TYPE_NAMES, Layout, Table, damaged, read_layout
from lmkit.formats.kenlm.words import HashedVocabulary, hashed_words, own_spellings, spelt
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor, Stored
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import contents_of
from lmkit.storage.streams import Stream
from lmkit.text.special import BOS, EOS, MARKS
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import Vocabulary

_SLOTS_AT_A_TIME = 256


def _has_empty_slot(data: Array, table: Table) -> bool:
    """Without one, every miss would search the whole table. Nearly always, one of the first few is empty."""
    keys = table.column(data, 0, "u8")
    return not keys[:_SLOTS_AT_A_TIME].all() or not keys.all()


def _description(layout: Layout) -> dict[str, Any]:
    settings = layout.settings
    described = {"method": "kenlm", "type": TYPE_NAMES[settings.type], "word_list": settings.has_words}
    if settings.is_quantized:
        described |= {"probability_bits": settings.prob_bits, "backoff_bits": settings.backoff_bits}
    return described


class KenlmModel(Predictor):
    """`data` is the file. Its words are spelt by `vocabulary` if that is given, or else by its own list."""

    kind = "kenlm"

    def __init__(self, name: str, data: Array, vocabulary: Vocabulary | Tokenizer) -> None:
        self.name, self.data = name, data
        self.layout = layout = read_layout(name, data)
        if not layout.is_trie and not all(_has_empty_slot(data, t) for t in (layout.words, *layout.tables)):
            raise damaged(name, "a hash table has no empty slot")
        self.hashed, n_ids = hashed_words(name, data, layout)
        self.search = (MirroredSearch if layout.is_trie else ProbingSearch)(data, layout, n_ids)
        self.lacks_words = isinstance(vocabulary, Tokenizer) and not layout.settings.has_words
        if isinstance(vocabulary, Tokenizer):
            spell = partial(own_spellings, name, data, layout, self.hashed, n_ids)
            vocabulary = HashedVocabulary(self.hashed, spell, vocabulary)
        super().__init__(vocabulary, [len(self.hashed), *layout.counts[1:]], _description(layout))
        if layout.settings.is_quantized:
            self.rounding = math.inf  # The file does not record it.

    def _new_scorer(self) -> KenlmScorer:
        return KenlmScorer(self.search, self.hashed)

    def with_word_list(self, listed: Lexicon, whole: bool = True) -> "KenlmModel":
        if not self.lacks_words:
            return self
        lexicon, missing = spelt(self.hashed, listed)
        if missing and whole:
            raise DataError(
                f"{self.name}: --vocab lacks {missing:,} of the model's {len(lexicon) - len(MARKS):,} words; "
                "give a list with all of them, or drop the others with `lmkit prune --vocab`"
            )
        return KenlmModel(self.name, self.data, Vocabulary(lexicon, self.vocabulary.tokenizer))

    def to_backoff(self, work: Workspace) -> BackoffModel:
        from lmkit.formats.kenlm.listing import listed

        # Without spellings this fails at once, and not after the listing.
        vocabulary = Vocabulary(self.vocabulary.lexicon, self.vocabulary.tokenizer)
        try:
            parts = listed(self.name, self.data, self.layout, self.search, self.hashed, work)
        except ValueError as error:
            raise damaged(self.name, str(error)) from None
        return BackoffModel(vocabulary, *parts, {"method": "kenlm"})

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        """The file has no checksums, so only a whole listing finds damage."""
        return self.to_backoff(work).worst_sum(work)

    def file_ids(self) -> Ids:
        return self.hashed.file_ids(len(self.hashed))

    @property
    def given_words(self) -> Vocabulary | Tokenizer:
        """What the constructor needs beside the file."""
        is_hashed = isinstance(self.vocabulary, HashedVocabulary)
        return self.vocabulary.tokenizer if is_hashed else self.vocabulary

    @classmethod
    def read(cls, source: Stored) -> "KenlmModel":
        model = cls(source.container.name, source.container.array("kenlm", "u1"), source.vocabulary)
        if len(model.vocabulary) != len(model.hashed):
            raise ValueError("the vocabulary does not fit the KenLM file")
        return model

    def arrays(self, work: Workspace) -> dict[str, Array]:
        """An lmkit file holds the KenLM file as it is, which needs no listing."""
        end = len(self.data) if self.layout.settings.has_words else self.layout.end
        return {**super().arrays(work), "kenlm": self.data[:end]}


def read_kenlm(stream: Stream, vocabulary: Vocabulary | Tokenizer) -> KenlmModel:
    model = KenlmModel(stream.name, contents_of(stream, None), vocabulary)
    file_ids = model.hashed.file_ids(len(MARKS))
    for mark in (BOS, EOS):
        if not file_ids[mark]:
            log.warning("%s: the model lacks %s, so <unk> stands in for it", model.name, MARKS[mark].decode())
    return model
