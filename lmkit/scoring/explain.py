"""Take a word's score apart, for any kind of model.

The first term is the word's score after just the context of the n-gram that matched. Each longer context
then changes that score by a term: in a back-off model, that is its back-off weight. The text before the
longest context, and the spelling of an unknown word, may add a term each.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Ids
from lmkit._core.scorers import Scorer
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Sentences
from lmkit.corpus.unknown import typed_words
from lmkit.models.base import Predictor
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scored, model_inputs, score_text
from lmkit.text.sentences import Sentence
from lmkit.text.special import NO_WORD, UNK

_LONGEST_CONTEXT = 256  # tokens, which is more than any scorer of single sentences remembers
_NOISE = 2e-6  # Scores are 32-bit floats, so a smaller difference means nothing.


@dataclass(frozen=True)
class Term:
    """One part of a word's log10 probability.

    >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
    >>> [(term.kind, term.words) for term in model.explain("the cat")[1].terms]
    [('n-gram', ('<s>', 'the', 'cat'))]

    Attributes:
        kind: "n-gram" for the one that matched, "back-off" for a longer context that the word was not seen
            after, "history" for what earlier text adds, or "spelling".
        words: The n-gram or the context, as the model knows its words; empty for the other kinds.
        log10_prob: What the term adds.
    """

    kind: str
    words: tuple[str, ...]
    log10_prob: float


@dataclass(frozen=True)
class WordExplanation:
    """Why a word has its score.

    >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
    >>> [(word.word, word.order) for word in model.explain("the dog sat")]
    [('the', 2), ('dog', 1), ('sat', 2), ('</s>', 3)]

    Attributes:
        word: The token as it was typed.
        log10_prob: Its score, which is the sum of the terms.
        order: The length of the n-gram that matched.
        oov: Whether the word is unknown.
        terms: The terms.
        shares: In a mixture, each part's name with its share of the word's probability.
    """

    word: str
    log10_prob: float
    order: int
    oov: bool
    terms: tuple[Term, ...]
    shares: tuple[tuple[str, float], ...]

    def to_dict(self) -> dict[str, Any]:
        """Return a line of `lmkit explain --json`.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.explain("cow")[0].to_dict()["oov"]
        True
        """
        return {**asdict(self), "shares": [{"part": name, "share": share} for name, share in self.shares]}


def _terms(model: Predictor, ids: Ids, spelt: list[str], length: int, score: float) -> list[Term]:
    """Return the terms of the last of `ids`, which start at the start of its sentence."""
    terms: list[Term] = []
    total = 0.0
    for n in range(min(length, len(ids)), min(model.order, len(ids)) + 1):
        ngram = ids[-n:]
        change = float(model.score(ngram)[0][-1]) - total
        words = tuple(spelt[-n:])
        if not terms or abs(change) > _NOISE:
            terms.append(Term("back-off", words[:-1], change) if terms else Term("n-gram", words, change))
            total += change
    if abs(score - total) > _NOISE:
        terms.append(Term("history", (), score - total))
    return terms


def explained(
    model: Predictor, scorer: Scorer, sentence: Sentence, bos: bool, eos: bool
) -> list[WordExplanation]:
    """`scorer` is a new one of the model, which may follow the document."""
    vocabulary, twin = model.vocabulary, scorer.fork()
    reader = Reader(tokenizer=vocabulary.tokenizer, bos=bos, eos=eos).with_blank_lines()
    inputs = model_inputs(Sentences([sentence]), vocabulary)
    scored: Scored
    (scored,) = score_text(vocabulary, scorer, inputs, reader, lambda scored: scored, Workspace(1))
    ids = scored.batch.ids
    typed, typed_ids = typed_words(scored.batch, vocabulary, reader)
    parts = model.shares(ids, twin.fork())
    unspelt = twin.score(ids)[0].tolist()
    words = []
    for i in np.flatnonzero(scored.lengths).tolist():
        span = slice(max(0, i - _LONGEST_CONTEXT), i + 1)
        score, length, known = float(scored.log_probs[i]), int(scored.lengths[i]), ids[span]
        # The words come from the text, since a KenLM file may not hold its own.
        last = np.where(known == UNK, UNK, typed_ids[span])[known != NO_WORD][-model.order :]
        terms = _terms(
            model, known[known != NO_WORD], list(map(typed.word, last.tolist())), length, unspelt[i]
        )
        if score != unspelt[i]:
            terms.append(Term("spelling", (), score - unspelt[i]))
        shares = tuple((name, float(values[i])) for name, values in parts)
        word = typed.word(int(typed_ids[i]))
        words.append(WordExplanation(word, score, length, bool(ids[i] == UNK), tuple(terms), shares))
    return words
