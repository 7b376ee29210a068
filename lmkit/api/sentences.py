"""The methods of `Model` that take sentences and contexts."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lmkit._core.arrays import Nodes
from lmkit._core.scorers import Scorer
from lmkit._core.stepper import SentenceScorer
from lmkit.api.base import ModelBase
from lmkit.corpus.options import TextKeywords
from lmkit.corpus.sources import Sentences, Source
from lmkit.errors import UsageError
from lmkit.models.base import Predictor
from lmkit.models.cache import CacheModel, cache_weight, with_cache
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.defaults import DEFAULT_MAX_WORDS, DEFAULT_SEED
from lmkit.runtime.messages import log
from lmkit.text.sentences import Sentence, is_ids, is_list
from lmkit.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from lmkit.api.stepper import Stepper
    from lmkit.scoring.explain import WordExplanation

_FEW_SENTENCES = 64  # Up to this many are scored on the calling thread.


class SentenceMethods(ModelBase):
    @cached_property
    def _sentences(self) -> SentenceScorer:
        return SentenceScorer(self._model.predictor.vocabulary, self._model.predictor.session())

    @cached_property
    def _follows_document(self) -> bool:
        return self._model.predictor.session().follows_document

    def _after(
        self,
        model: Predictor,
        context: Sentence,
        bos: bool,
        history: Source | None,
        static: bool,
        cache: bool | float,
        text: TextKeywords,
    ) -> tuple[Vocabulary, Scorer, Nodes]:
        """Return the vocabulary, a scorer that has seen the history and the context, and its state there."""
        vocabulary = self._scoring(text).vocabulary if text else model.vocabulary
        scorer = with_cache(model.scorer if static else model.session(), cache_weight(cache))
        ids = vocabulary.context_ids(context, bos)
        if scorer.follows_document:
            if history is not None:
                scoring = self._scoring(text)
                with self._model.workspace() as work:
                    scoring.feed(scorer, scoring.inputs(history), work)
            scorer.score(ids)
        elif history is not None and not static:
            log.warning("this model makes no use of the history without the cache")
        return vocabulary, scorer, scorer.state_after(ids)

    def score(self, sentence: Sentence, bos: bool = True, eos: bool = True) -> float:
        """Return a sentence's log10 probability. It is scored as the start of a new document.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.score("the cat sat") > model.score("sat the cat")
        True
        """
        return self._sentences.score(sentence, bos, eos)

    def full_scores(
        self, sentence: Sentence, bos: bool = True, eos: bool = True
    ) -> list[tuple[float, int, bool]]:
        """Return (log10 probability, length of the n-gram that matched, unknown) for each token.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> [(length, unknown) for _, length, unknown in model.full_scores("the cat flew")]
        [(2, False), (3, False), (1, True), (1, False)]
        """
        return list(self._sentences.full_scores(sentence, bos, eos))

    def perplexity(self, sentence: Sentence) -> float:
        """Return one sentence's perplexity, with its </s> counted as a token. A newline in it is a space.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.perplexity("the cat sat") < model.perplexity("sat the cat")
        True
        """
        return self._sentences.perplexity(sentence)

    def score_batch(
        self,
        sentences: Iterable[Sentence] | Sentences,
        bos: bool = True,
        eos: bool = True,
        *,
        follow: bool = False,
        static: bool = False,
        cache: bool | float = False,
    ) -> NDArray[np.float64]:
        """Return what `score` gives for each sentence, working on all threads and without the GIL.

        With `follow` or `cache` the sentences are running text, in which an empty one starts a new document.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> int(model.score_batch(["sat the cat", "the cat sat"]).argmax())
        1
        """
        if isinstance(sentences, (list, tuple)) and len(sentences) <= _FEW_SENTENCES:
            as_by_score = not follow and cache is False and not (static and self._follows_document)
            if as_by_score and not any(map(is_ids, sentences[:1])):
                scores = self._sentences._score_each(sentences, bos, eos)
                if scores is not None:
                    return scores
        elif not is_list(sentences) and not isinstance(sentences, Sentences):
            raise UsageError(
                f"score_batch takes a list of sentences, not {type(sentences).__name__}; score takes one"
            )
        scoring = self._scoring({}, static, cache).by_record(follow)
        scoring = scoring.with_reader(replace(scoring.reader, bos=bos, eos=eos))
        inputs = scoring.inputs(sentences if isinstance(sentences, Sentences) else Sentences(sentences))
        return scoring.totals(inputs, lambda totals: totals[0])

    def distribution(
        self,
        context: Sentence = (),
        bos: bool = True,
        *,
        history: Source | None = None,
        static: bool = False,
        cache: bool | float = False,
        **text: "Unpack[TextKeywords]",
    ) -> NDArray[np.float64]:
        """Return the next word's probabilities, in the order of `vocabulary`.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.vocabulary[model.distribution("the").argmax()]
        'cat'

        Args:
            context: The sentence so far: a list, or a string to split.
            history: The text before that sentence, for a topic model or the cache.
        """
        _, scorer, state = self._after(self._model.predictor, context, bos, history, static, cache, text)
        probs, order = scorer.distribution(state), self._model.predictor.vocabulary.token_order
        return probs if order is None else order.spread(probs)

    def predict(
        self,
        context: Sentence = (),
        top: int = 10,
        *,
        bos: bool = True,
        history: Source | None = None,
        static: bool = False,
        cache: bool | float = False,
        starts_with: str | bytes = "",
        **text: "Unpack[TextKeywords]",
    ) -> list[tuple[str, float]]:
        """Return the `top` likeliest next words, or all for 0, with their probabilities.

        </s> and the unknown word are among them. `starts_with` keeps only the words that begin so, and leaves
        their probabilities as they are. The other arguments are those of `distribution`. With a tokenizer, a
        word is the text that a token adds, with the space before it.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> [word for word, probability in model.predict("the cat", top=2)]
        ['sat', 'ran']
        """
        from lmkit.scoring.generating import next_words

        check_integer("top", top, 0)
        model = self._model.predictor.for_ranking()
        vocabulary, scorer, state = self._after(model, context, bos, history, static, cache, text)
        return next_words(vocabulary, scorer, state, context, bos, int(top), starts_with)

    def explain(
        self,
        sentence: Sentence,
        bos: bool = True,
        eos: bool = True,
        *,
        static: bool = False,
        cache: bool | float = False,
    ) -> list["WordExplanation"]:
        """Return, for each word of a sentence, the terms that add up to its log10 probability.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> [term.kind for term in model.explain("the dog")[1].terms]
        ['n-gram', 'back-off', 'back-off']
        """
        from lmkit.scoring.explain import explained

        predictor, weight = self._model.predictor, cache_weight(cache)
        if weight:
            predictor = CacheModel(predictor, weight, {})
        return explained(predictor, self._scoring({}, static, cache).scorer(), sentence, bool(bos), bool(eos))

    def stepper(self) -> "Stepper":
        """Return a `Stepper`, which scores a decoder's hypotheses one token at a time.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> stepper = model.stepper()
        >>> stepper.vocabulary[stepper.next_scores(stepper.start(1)).argmax()]
        'the'
        """
        from lmkit.api.stepper import Stepper

        return Stepper(self._model.predictor, self.stepper)

    def sample(
        self,
        count: int = 1,
        *,
        prefix: Sentence = "",
        temperature: float = 1.0,
        max_words: int = DEFAULT_MAX_WORDS,
        seed: int = DEFAULT_SEED,
    ) -> list[str]:
        """Return random sentences. Each is drawn by itself, even if the model can follow a document.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.sample(1, prefix="a", temperature=0)
        ['a dog sat']

        Args:
            count: How many sentences to draw.
            prefix: The words with which each starts.
            temperature: Below 1 favours likely words, above 1 unlikely ones; 0 always takes the likeliest.
            max_words: Where a sentence is cut off. The prefix counts, but is never cut.
            seed: The same seed gives the same sentences.
        """
        from lmkit.scoring.generating import random_sentences

        return list(random_sentences(self._model.predictor, count, prefix, temperature, max_words, seed))
