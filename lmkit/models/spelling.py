"""An open vocabulary: an unknown word costs <unk> and then its spelling (Teh 2006, appendix A.1).

    p(w|h)            = (1 - novelty) p_main(w|h)                          for a word of the vocabulary
    p(another word|h) = (novelty + (1 - novelty) p_main(<unk>|h)) p_bytes(its bytes, and its end)

The model of bytes also gives some probability to known words, which is lost. So the probabilities of all
texts sum to a little less than one, and a perplexity is an upper bound.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Ids, Nodes
from lmkit._core.lexicon import Lexicon
from lmkit._core.scorers import MixtureScorer, PlainScorer, Scorer
from lmkit.models.base import Predictor, Stored
from lmkit.ngrams.trie import Trie, unigram_level
from lmkit.runtime.arguments import check_number
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, EOS, MARKS, UNK
from lmkit.text.vocabulary import Vocabulary

BYTE_TOKENS = [chr(0x100 + byte) for byte in range(256)]  # how the model of bytes spells them


def spelt(words: Lexicon, chosen: Ids, byte_ids: Ids) -> tuple[Ids, Nodes]:
    """Return some words as sentences of their bytes, given each byte's id, and where each sentence starts."""
    text, offsets, _ = words.select(chosen).arrays()
    starts = offsets + 2 * np.arange(len(offsets))
    ids = np.empty(starts[-1], np.uint32)
    inside = np.ones(len(ids), bool)
    inside[starts[:-1]] = inside[starts[1:] - 1] = False
    ids[inside] = byte_ids[text[: offsets[-1]]]
    ids[starts[:-1]] = BOS
    ids[starts[1:] - 1] = EOS
    return ids, starts[:-1]


class Speller:
    """Gives the log10 probabilities of words' spellings."""

    def __init__(self, model: Predictor) -> None:
        self.model = model

    @cached_property
    def byte_ids(self) -> Ids:
        return np.array(list(map(self.model.vocabulary.index, BYTE_TOKENS)), np.uint32)

    def __call__(self, words: Lexicon, chosen: Ids) -> Doubles:
        ids, starts = spelt(words, chosen, self.byte_ids)
        return np.add.reduceat(self.model.score(ids)[0].astype(np.float64), starts)


class SpellingModel(Predictor):
    """Its scorers give <unk> the probability of all unknown words. Its vocabulary prices their spellings."""

    kind = "spelling"

    def __init__(
        self, main: Predictor, of_bytes: Predictor, novelty: float, training: dict[str, Any]
    ) -> None:
        vocabulary: Vocabulary = replace(main.vocabulary, speller=Speller(of_bytes))
        super().__init__(vocabulary, main.sizes, training, [main, of_bytes])
        self.main = main
        self.novelty = novelty
        self.rounding = main.rounding

    def _opened(self, scorer: Scorer) -> Scorer:
        """Mix a scorer of the main model with one that knows only <unk>."""
        certain = np.array([0, -99, -99], np.float32)
        unknown = PlainScorer(Trie([unigram_level(len(MARKS))]).view, [certain], [])
        ids = np.arange(len(self.vocabulary), dtype=np.uint32)
        id_maps = [ids, np.where(ids == BOS, ids, np.uint32(UNK))]
        return MixtureScorer([scorer, unknown], [1 - self.novelty, self.novelty], id_maps)

    def _new_scorer(self) -> Scorer:
        return self._opened(self.main.scorer)

    def session(self) -> Scorer:
        session = self.main.session()
        return self._opened(session) if session.follows_document else self.scorer

    def shares(self, ids: Ids, scorer: Scorer) -> list[tuple[str, Doubles]]:
        assert isinstance(scorer, MixtureScorer)
        return self.main.shares(ids, scorer.scorers[0])

    def without_caches(self) -> Predictor:
        main = self.main.without_caches()
        return self if main is self.main else SpellingModel(main, self.parts[1], self.novelty, self.training)

    def _without_spelling(self) -> Predictor:
        log.warning("a back-off model cannot spell unknown words: this is the model without --spell")
        return self.main

    def for_backoff(self) -> Predictor:
        return self._without_spelling().for_backoff()

    def adapted(self, session: Scorer, work: Workspace) -> Predictor:
        assert isinstance(session, MixtureScorer)
        return self._without_spelling().adapted(session.scorers[0], work)

    @classmethod
    def read(cls, source: Stored) -> "SpellingModel":
        main, of_bytes = source.parts
        novelty = source.container.header["novelty"]
        check_number("the share of new words", novelty, 0, 1)
        return cls(main, of_bytes, float(novelty), source.training)

    def header(self) -> dict[str, Any]:
        return {**super().header(), "novelty": self.novelty}
