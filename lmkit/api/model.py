"""The model that users hold.

Every command imports this module, so what only one method needs is imported in that method.
"""

import copy
import io
import os
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lmkit._core.arrays import Nodes
from lmkit._core.scorer import Scorer
from lmkit._core.sentence import SentenceScorer
from lmkit.api.describe import describe_header
from lmkit.api.raw import RawOptions, give_tokenizer, shards_of
from lmkit.corpus.reader import Reader, no_text
from lmkit.corpus.sources import Input, Sentences, Source
from lmkit.errors import DataError, UsageError
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor
from lmkit.models.cache import CacheModel, cache_weight, with_cache
from lmkit.models.evaluate import Comparison, Evaluation
from lmkit.models.kinds import check_model, read_model, verify_model, write_model
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.defaults import DEFAULT_MAX_WORDS, DEFAULT_RESAMPLES, DEFAULT_SEED
from lmkit.runtime.messages import log
from lmkit.runtime.temporary import TemporaryFolder
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import follows_lines, model_inputs, score_again, score_text
from lmkit.scoring.bootstrap import Bootstrap, comparison_of
from lmkit.scoring.evaluate import as_scored_by, evaluation_of, sum_lines, why_incomparable
from lmkit.storage.container import Container
from lmkit.storage.origin import Origin, Ticket, redeem
from lmkit.storage.output import Output, Target, is_arpa_name, open_output
from lmkit.storage.streams import Path, open_stream
from lmkit.text.sentences import Sentence, is_ids, is_list
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from lmkit.api.filtering import Selection
    from lmkit.api.stepper import Stepper
    from lmkit.scoring.explain import WordExplanation

_FEW_SENTENCES = 64  # Up to this many are scored on the calling thread.


class Model:
    """A language model, from `lmkit.train` or `lmkit.load`. It can be pickled, and shared by threads.

    A sentence is a string, bytes, or a list of words. To a character model, a list in which every item is
    one token (a character, <space>, <s>, </s> or <unk>) is those tokens. A text is a path, paths, a file
    object, or an iterable of sentences; in it, a blank line or a new file starts a document. Several methods
    take:

    - `bos`, `eos`: whether a sentence starts from <s>, and whether its </s> is scored.
    - `follow`: let a line see those before it, where each gets a score of its own. `cache` implies this.
    - `static`: score each sentence by itself, though the model could follow the document.
    - `cache`: mix in a cache of the document so far. True gives the default weight; a number from 0 to 1,
      such as `fit_cache` returns, is the weight. The int 1 could mean either, and is refused.
    - `encoding`: the encoding of the files, if it is not UTF-8 and they have no byte-order mark.
    - `keep_empty`: count blank lines as sentences, as KenLM does.
    - `**raw`: the options of `lmkit.count` for raw text: `field`, `skip_id`, `skip_bad`, `ids`, `eos_id`, and
      `normalize` and `tokenizer` where the model does not store them.

    >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
    >>> model.order, "cat" in model, "cow" in model
    (3, True, False)
    """

    def __init__(
        self,
        _predictor: Predictor,
        _work: Workspace | None = None,
        _container: Container | None = None,
        _path: str | None = None,
    ) -> None:
        if not isinstance(_predictor, Predictor) or _work is None:
            raise UsageError(
                "a Model is not made directly; open a file with lmkit.load(path), or call lmkit.train"
            )
        self._predictor, self._container, self._path = _predictor, _container, _path
        self._origin: Origin | None = None
        self._given_tokenizer: Tokenizer | None = None  # one that the file does not store
        self._threads = _work.wanted_threads
        self._is_checked = _container is None

    def _workspace(self) -> Workspace:
        """Return a workspace for one call, so that calls from several threads share nothing."""
        return Workspace(self._threads)

    def _checked(self, work: Workspace) -> Predictor:
        """Return the predictor for a use that walks all of it."""
        if not self._is_checked and self._container is not None:
            check_model(self._container, self._predictor, work)
            self._is_checked = True
        return self._predictor

    def _scorer(self, static: bool, cache: bool | float = False) -> Scorer:
        """Return a scorer for one running text."""
        model = self._predictor
        return with_cache(model.scorer if static else model.session(), cache_weight(cache))

    def _inputs(self, source: Source) -> list[Input]:
        return model_inputs(source, self._predictor.vocabulary)

    def _give(self, raw: RawOptions) -> None:
        """Add a normaliser or a tokenizer to a model that was just opened."""
        stored = self._predictor.vocabulary.tokenizer
        if (tokenizer := raw.applied_to(stored)) != stored:
            self.__setstate__(tokenizer)

    def __setstate__(self, tokenizer: Tokenizer) -> None:
        give_tokenizer(self._predictor, tokenizer)
        self._given_tokenizer = tokenizer

    def _reading(
        self, raw: dict[str, Any], encoding: str | None, keep_empty: bool = False, **settings: Any
    ) -> tuple[Vocabulary, Reader]:
        """Return the vocabulary and the reader that a call's options ask for."""
        options = RawOptions.only(raw)
        return options.vocabulary(self._predictor.vocabulary), options.reader(
            encoding, keep_empty, **settings
        )

    def _read_into(
        self, scorer: Scorer, inputs: list[Input], encoding: str | None, work: Workspace, **raw: Any
    ) -> int:
        """Let a scorer see a text, and return the number of its tokens."""
        vocabulary, reader = self._reading(raw, encoding)
        return sum(
            score_text(vocabulary, scorer, inputs, reader, lambda s: len(s.log_probs), work, keep_state=True)
        )

    @cached_property
    def _sentences(self) -> SentenceScorer:
        return SentenceScorer(self._predictor.vocabulary, self._predictor.session())

    @cached_property
    def _follows_document(self) -> bool:
        return self._predictor.session().follows_document

    def _after(
        self,
        context: Sentence,
        bos: bool,
        history: Source | None,
        encoding: str | None,
        static: bool,
        cache: bool | float,
        **raw: Any,
    ) -> tuple[Scorer, Nodes]:
        """Return a scorer that has seen the history and the context, and its state there."""
        vocabulary = self._reading(raw, encoding)[0] if raw else self._predictor.vocabulary
        scorer, ids = self._scorer(static, cache), vocabulary.context_ids(context, bos)
        if scorer.follows_document:
            if history is not None:
                inputs = self._inputs(history)
                with self._workspace() as work:
                    self._read_into(scorer, inputs, encoding, work, **raw)
            scorer.score(ids)
        elif history is not None and not static:
            log.warning("this model makes no use of the history without the cache")
        return scorer, scorer.state_after(ids)

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return self._predictor.order

    @cached_property
    def vocabulary(self) -> tuple[str, ...]:
        """The model's words, starting with <unk>, <s> and </s>. Invalid UTF-8 becomes surrogate escapes.

        With a tokenizer or token ids, these are the tokenizer's tokens, in the order of their ids.
        """
        if (order := self._predictor.vocabulary.token_order) is not None:
            return tuple(order.tokens)
        return tuple(map(self._predictor.vocabulary.word, range(len(self._predictor.vocabulary))))

    def __contains__(self, word: str | bytes) -> bool:
        """Whether the model knows a word. It does not know <unk>."""
        return self._predictor.vocabulary.index(word) != 0

    def info(self) -> dict[str, Any]:
        """Return the kind, order, sizes and parameters, as `lmkit info --json` prints them.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.info()["kind"]
        'backoff'
        """
        return copy.deepcopy(describe_header(self._predictor.header()))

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
        sentences: Iterable[Sentence],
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
        follow = follows_lines(follow, static, cache)
        if isinstance(sentences, (list, tuple)) and len(sentences) <= _FEW_SENTENCES:
            as_by_score = not follow and not (static and self._follows_document)
            if as_by_score and not any(map(is_ids, sentences[:1])):
                scores = self._sentences._score_each(sentences, bos, eos)
                if scores is not None:
                    return scores
        elif not is_list(sentences):
            raise UsageError(
                f"score_batch takes a list of sentences, not {type(sentences).__name__}; score takes one"
            )
        inputs, reader = self._inputs(Sentences(sentences)), Reader(keep_empty=True, bos=bos, eos=eos)
        with self._workspace() as work:
            scored = score_text(
                self._predictor.vocabulary,
                self._scorer(static, cache),
                inputs,
                reader,
                lambda scored: scored.record_totals()[0],
                work,
                follow=follow,
            )
            parts = list(scored)
        return np.concatenate([np.zeros(0), *parts])

    def distribution(
        self,
        context: Sentence = (),
        bos: bool = True,
        *,
        history: Source | None = None,
        encoding: str | None = None,
        static: bool = False,
        cache: bool | float = False,
    ) -> NDArray[np.float64]:
        """Return the next word's probabilities, in the order of `vocabulary`.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.vocabulary[model.distribution("the").argmax()]
        'cat'

        Args:
            context: The sentence so far: a list, or a string to split.
            history: The text before that sentence, for a topic model or the cache.
        """
        scorer, state = self._after(context, bos, history, encoding, static, cache)
        probs, order = scorer.distribution(state), self._predictor.vocabulary.token_order
        return probs if order is None else order.spread(probs)

    def predict(
        self,
        context: Sentence = (),
        top: int = 10,
        *,
        bos: bool = True,
        history: Source | None = None,
        encoding: str | None = None,
        static: bool = False,
        cache: bool | float = False,
        starts_with: str | bytes = "",
        **raw: Any,
    ) -> list[tuple[str, float]]:
        """Return the `top` likeliest next words, or all for 0, with their probabilities.

        </s> and the unknown word are among them. `starts_with` keeps only the words that begin so, and leaves
        their probabilities as they are. The other arguments are those of `distribution`. With a tokenizer, a
        word is the text that a token adds, with the space before it.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> [word for word, probability in model.predict("the cat", top=2)]
        ['sat', 'ran']
        """
        from lmkit.scoring.predict import next_words

        check_integer("top", top, 0)
        scorer, state = self._after(context, bos, history, encoding, static, cache, **raw)
        vocabulary = self._reading(raw, encoding)[0] if raw else self._predictor.vocabulary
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

        predictor, weight = self._predictor, cache_weight(cache)
        if weight:
            predictor = CacheModel(predictor, weight, {})
        return explained(predictor, self._scorer(static, cache), sentence, bool(bos), bool(eos))

    def stepper(self) -> "Stepper":
        """Return a `Stepper`, which scores a decoder's hypotheses one token at a time.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> stepper = model.stepper()
        >>> stepper.vocabulary[stepper.next_scores(stepper.start(1)).argmax()]
        'the'
        """
        from lmkit.api.stepper import Stepper

        return Stepper(self._predictor, self.stepper)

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
        return list(self._samples(count, prefix, temperature, max_words, seed))

    def _samples(
        self, count: int, prefix: Sentence, temperature: float, max_words: int, seed: int
    ) -> Iterator[str]:
        from lmkit.scoring.sampling import random_sentences

        return random_sentences(self._predictor, count, prefix, temperature, max_words, seed)

    def evaluate(
        self,
        source: Source,
        *,
        keep_empty: bool = False,
        encoding: str | None = None,
        static: bool = False,
        cache: bool | float = False,
        interval: bool = False,
        resamples: int = DEFAULT_RESAMPLES,
        by_document: bool = False,
        seed: int = DEFAULT_SEED,
        **raw: Any,
    ) -> Evaluation:
        """Measure the perplexity of a text.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> round(model.evaluate(["the cat sat", "a dog ran"]).perplexity, 1)
        2.6

        Args:
            interval: Also find the perplexity's 95% bootstrap interval.
            resamples: How many times the bootstrap resamples the text.
            by_document: Resample whole documents instead of sentences.
            seed: The seed of those draws.
        """
        inputs, (vocabulary, reader) = self._inputs(source), self._reading(raw, encoding, keep_empty)
        bootstrap, session = Bootstrap(resamples, by_document, seed), self._scorer(static, cache)
        with self._workspace() as work:
            read = partial(score_text, vocabulary, session, inputs, reader, work=work)
            if interval:
                found = bootstrap.run(read(lambda s: (s.batch, [s.line_totals()])))[0]
            else:
                found = [evaluation_of(read(lambda s: sum_lines(s.line_totals(), s.batch)))]
        if not found or not found[0].sentences:
            raise no_text(inputs)
        return as_scored_by(found[0], self._predictor.vocabulary)

    def _srilm_report(
        self,
        name: str,
        source: Source,
        *,
        keep_empty: bool,
        encoding: str | None,
        static: bool,
        cache: bool | float,
        **raw: Any,
    ) -> list[str]:
        """Return what SRILM's `ngram -ppl` prints."""
        from lmkit.models.zeros import LOG_NEGLIGIBLE, with_distinct_zeros
        from lmkit.scoring.srilm import srilm_report, srilm_sums

        inputs, (vocabulary, reader) = self._inputs(source), self._reading(raw, encoding, keep_empty)
        model, zero_below = with_distinct_zeros(self._predictor)
        session = with_cache(model.scorer if static else model.session(), cache_weight(cache))
        spelt = vocabulary.speller is not None
        task = partial(srilm_sums, zero_below=LOG_NEGLIGIBLE if cache else zero_below, spelt=spelt)
        with self._workspace() as work:
            lines = srilm_report(name, score_text(vocabulary, session, inputs, reader, task, work))
        if lines is None:
            raise no_text(inputs)
        return lines

    def compare(
        self,
        other: "Model",
        source: Source,
        *,
        keep_empty: bool = False,
        encoding: str | None = None,
        static: bool = False,
        cache: bool | float = False,
        other_cache: bool | float | None = None,
        resamples: int = DEFAULT_RESAMPLES,
        by_document: bool = False,
        seed: int = DEFAULT_SEED,
        **raw: Any,
    ) -> Comparison:
        """Measure this model's perplexity against another's, with a paired bootstrap.

        The arguments are those of `evaluate`, and hold for both models unless `other_cache` is given.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> unigrams = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb", order=1)
        >>> model.compare(unigrams, ["the cat sat", "a dog sat"]).difference < 0
        True
        """
        if not isinstance(other, Model):
            raise UsageError(f"compare takes a Model from lmkit.load and then a text, not {other!r:.60}")
        inputs, (ours, reader) = self._inputs(source), self._reading(raw, encoding, keep_empty)
        without_oovs = bool(self._predictor.log_unknown_share) != bool(other._predictor.log_unknown_share)
        bootstrap = Bootstrap(resamples, by_document, seed, without_oovs)
        session = self._scorer(static, cache)
        others = other._scorer(static, cache if other_cache is None else other_cache)
        theirs = other._reading(raw, encoding)[0]
        if (fault := why_incomparable(ours, theirs)) is not None:
            log.warning("%s", fault)
        with self._workspace() as work:
            text = score_text(
                ours,
                session,
                inputs,
                reader,
                lambda s: (s.batch, s.line_totals()),
                work,
            )
            found, perplexities = bootstrap.run(
                (batch, [totals, score_again(batch, theirs, others, reader).line_totals()])
                for batch, totals in text
            )
        if not found:
            raise no_text(inputs)
        found = list(map(as_scored_by, found, (ours, theirs)))
        if fault is not None:
            return Comparison(found[0], found[1], None, None, None, comparable=False)
        return comparison_of(found, perplexities, without_oovs)

    def fit_cache(
        self,
        valid: Source,
        *,
        keep_empty: bool = False,
        encoding: str | None = None,
        static: bool = False,
        **raw: Any,
    ) -> float:
        """Return the cache weight that gives held-out text its lowest perplexity, to pass as `cache`.

        >>> model = lmkit.train("train.txt")
        >>> weight = model.fit_cache("valid.txt")
        >>> model.evaluate("test.txt", cache=weight).perplexity < model.evaluate("test.txt").perplexity
        True
        """
        from lmkit.scoring.fit_cache import fit_weight

        inputs = self._inputs(valid)
        vocabulary, reader = self._reading(raw, encoding, keep_empty, plain_too=True)
        with self._workspace() as work:
            text = score_text(vocabulary, self._scorer(static), inputs, reader, lambda s: s, work)
            weight = fit_weight((s.batch.ids, s.breaks, s.log_probs, s.lengths) for s in text)
        if weight is None:
            raise no_text(inputs)
        return weight

    def write_scores(
        self,
        source: Source,
        path: Target = "-",
        *,
        json: bool = False,
        with_text: bool = False,
        words: bool = False,
        field: str | None = None,
        into: str | None = None,
        table: bool = False,
        bits: bool = False,
        bos: bool = True,
        eos: bool = True,
        encoding: str | None = None,
        follow: bool = False,
        static: bool = False,
        cache: bool | float = False,
        **raw: Any,
    ) -> None:
        """Write a line for each line of text, as `lmkit score` does.

        >>> lmkit.train("train.txt").write_scores("test.txt", "scores.tsv", with_text=True)

        Args:
            path: A path, "-" for standard output, or a binary file object. A folder gets a file per input.
            json: Write JSON Lines, not log10 probability, perplexity, tokens and OOVs with tabs between.
            with_text: Append the line itself.
            words: Add each word, its score and the order that matched.
            field: Score this key or column of the records, and add the scores to each.
            into: Put those scores in an object under this key.
            table: Write a row for each word: line, position, word, surprisal, order and oov. A word's
                pieces are added up. In TSV, a word that a spreadsheet would compute gets a leading quote.
            bits: The surprisal is in bits, and not in base 10.
        """
        from lmkit.scoring.output import ScoreFormat, write_scores

        form = ScoreFormat(json, with_text, words, field, into, table, bits)
        follow = follows_lines(follow, static, cache)
        inputs = self._inputs(source)
        vocabulary, reader = self._reading(
            {**raw, "field": field}, encoding, True, bos=bos, eos=eos, eager=True
        )
        for shard, target in shards_of(inputs, path):
            with open_output(target, [self._path, *inputs]) as output, self._workspace() as work:
                scorer = self._scorer(static, cache)
                write_scores(vocabulary, scorer, shard, reader, form, output, work, follow)

    def perplexities(
        self, documents: Any, *, static: bool = False, cache: bool | float = False, **raw: Any
    ) -> NDArray[np.float64]:
        """Return the perplexity of each document, as `lmkit score --field` does. A missing one gets NaN.

        `documents` is a list or an Arrow column. A document's lines are sentences.

        >>> model = lmkit.train(["a b", "a b", "a c"], order=2)
        >>> model.perplexities(["a b\\na c", "c a"]).argmin().item()
        0
        """
        from lmkit.api.filtering import perplexities

        vocabulary, reader = self._reading(raw, None, True)
        with self._workspace() as work:
            return perplexities(vocabulary, self._scorer(static, cache), documents, reader, work)

    def filter(
        self,
        source: Source,
        path: Target | None = None,
        *,
        max_perplexity: float | None = None,
        min_perplexity: float | None = None,
        keep: float | str | None = None,
        buckets: str | Iterable[str] | None = None,
        plot: Path | None = None,
        encoding: str | None = None,
        follow: bool = False,
        static: bool = False,
        cache: bool | float = False,
        temp_dir: Path | None = None,
        **raw: Any,
    ) -> "Selection":
        """Keep the lines or records whose perplexity passes, unchanged and in order.

        An unknown word counts as a rare one. Unless you give `follow` or `cache`, the model's caches are left
        out, since they reward repetition. The result's `measure` says if either changed the perplexity.
        With `keep` or `buckets`, a record that says a few words over and over ranks last.

        >>> model = lmkit.train(["a b", "a b", "a c"], order=2)
        >>> model.filter(["c a", "a b", "b b", "a c"], keep="50%").items
        ['a b', 'a c']

        Args:
            source: Paths, a list of documents, or an Arrow column or table.
            path: A path, "-" or a binary file object; a folder gets a file per input. By default nothing
                is written, and the result has the scores and the records that passed.
            max_perplexity: The highest perplexity that passes.
            min_perplexity: The lowest perplexity that passes.
            keep: Of those that pass, keep the best: a share such as "30%" or 0.3, or a number of records.
            buckets: Or sort them, best first, into folders of these names below `path`. A name may have a
                share, as in "head:10%". The default is equal shares, or for three 30%, 30% and 40%.
            plot: Draw the perplexities and the cuts into this PNG, SVG or PDF file.
            temp_dir: The folder for temporary files, which hold the scores and a copy of piped input.
        """
        from lmkit.api.filtering import Filtering
        from lmkit.scoring.filtering import FilterPerplexity, Rule

        rule = Rule.of(min_perplexity, max_perplexity, keep, buckets)
        perplexity = FilterPerplexity.of(self._predictor, rule, follow, static, cache)
        vocabulary, reader = self._reading(raw, encoding, eager=True)
        reader, folder = reader.suited_to(vocabulary.tokenizer), TemporaryFolder(temp_dir)
        inputs = self._inputs(source)
        with self._workspace() as work:
            run = Filtering(inputs, reader, rule, path, [self._path], work, folder)
            return run.run(partial(perplexity.keyed, vocabulary, run.reader, work), perplexity.name, plot)

    def save(self, path: Target) -> None:
        """Write the binary model, or ARPA if the name ends in .arpa, .arpa.gz or the like.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.save("cats.lm")
        >>> lmkit.load("cats.lm").score("the cat sat") == model.score("the cat sat")
        True
        """
        if isinstance(path, (str, os.PathLike)) and is_arpa_name(path):
            self.save_arpa(path)
            return
        with open_output(path) as output, self._workspace() as work:
            write_model(self._checked(work), output, work)

    def save_arpa(
        self,
        path: Target,
        *,
        size: int | str | None = None,
        adapt: Source | None = None,
        encoding: str | None = None,
        **raw: Any,
    ) -> None:
        """Write ARPA, compressed if the name ends in .gz, .bz2, .xz or .zst.

        >>> lmkit.train("train.txt").save_arpa("small.arpa.gz", size="50%")

        Args:
            path: A path, "-" for standard output, or a binary file object.
            size: How many n-grams to write: a number, or a share of the model's own such as "25%" or "2x".
            adapt: For a topic model: write it as it has adapted to this text.
            encoding: The encoding of that text.
        """
        from lmkit.formats.arpa_writer import write_arpa

        self._export(write_arpa, path, size, adapt, encoding, **raw)

    def save_kenlm(
        self,
        path: Target,
        *,
        type: str | None = None,
        quantize: int | None = None,
        compress_pointers: bool = False,
        size: int | str | None = None,
        adapt: Source | None = None,
        encoding: str | None = None,
        **raw: Any,
    ) -> None:
        """Write a KenLM binary. From `size` on, the arguments are those of `save_arpa`.

        Args:
            path: A path, "-" for standard output, or a binary file object.
            type: "probing" is faster, and "trie" smaller. The default is probing, unless a trie is needed.
            quantize: Round a trie's probabilities and back-offs to so many bits, from 2 to 16.
            compress_pointers: Make a trie smaller still, and a little slower.

        >>> import io, lmkit
        >>> file = io.BytesIO()
        >>> lmkit.train(["red fish", "blue fish"], order=2).save_kenlm(file, quantize=8)
        >>> lmkit.load(io.BytesIO(file.getvalue())).info()["type"]
        'quantised trie'
        """
        from lmkit.formats.kenlm.writer import settings_of, write_kenlm

        write = partial(write_kenlm, settings_of(type, quantize, compress_pointers))
        self._export(write, path, size, adapt, encoding, **raw)

    def _export(
        self,
        write: Callable[[BackoffModel, Output, Workspace], None],
        path: Target,
        size: int | str | None = None,
        adapt: Source | None = None,
        encoding: str | None = None,
        **raw: Any,
    ) -> None:
        """Write the model in back-off form."""
        from lmkit.transforms.distil import backoff_form
        from lmkit.transforms.size import budget_of

        budget = budget_of(size)
        inputs = [] if adapt is None else self._inputs(adapt)
        with open_output(path, inputs) as output, self._workspace() as work:
            model = self._checked(work)
            if inputs:
                session = model.session()
                if session.follows_document and not self._read_into(session, inputs, encoding, work, **raw):
                    raise no_text(inputs)
                model = model.adapted(session, work)
            if model.vocabulary.tokenizer.rewrites:
                log.warning("this format cannot store --normalize or --tokenizer; give them when you use it")
            write(backoff_form(model, work, budget), output, work)

    def classes(self) -> dict[str, str]:
        """Return each word's class, class by class. An ensemble gives those of its first class model.

        >>> lmkit.train(["a x", "b x", "a y", "b y"], "class", classes=2).classes()
        {'a': '1', 'b': '1', 'x': '2', 'y': '2'}
        """
        with self._workspace() as work:
            found = self._checked(work).word_classes()
        if found is None:
            raise UsageError("this model has no word classes; `lmkit train-class` finds them")
        return found

    def verify(self) -> None:
        """Check the file's checksums, and that distributions sum to one. Raise DataError if not.

        >>> lmkit.train("train.txt").verify()
        """
        with self._workspace() as work:
            verify_model(self._checked(work), self._container, work)

    def __reduce__(self) -> tuple[Any, ...]:
        """A mapped model travels as its path, so that workers share the file, unless that has changed."""
        threads = self._threads
        if self._path is not None and self._origin is not None and (ticket := self._origin.ticket()):
            return _reopen, (ticket, None, threads), self._given_tokenizer
        if self._container is not None:
            self._container.require_unchanged()
        elif (arguments := self._predictor.pickled(self._origin)) is not None:
            return _reopen_kenlm, (*arguments, threads), self._given_tokenizer
        data = io.BytesIO()
        self.save(data)
        return _reopen, (data.getvalue(), None, threads)

    def __repr__(self) -> str:
        method = self._predictor.training.get("method")
        return f"<lmkit.Model {method}, order {self.order}, {sum(self._predictor.sizes):,} n-grams>"


def _reopen(source: Ticket | str | bytes, header_crc: int | None, threads: int) -> Model:
    """Unpickle a model. Users' pickles name this function; those of release 1.0 give a path and a CRC."""
    if isinstance(source, tuple):
        opened = redeem(source)
    else:
        opened = open_stream(io.BytesIO(source) if isinstance(source, bytes) else source)
    with Workspace(threads) as work, opened as stream:
        container = Container.read(stream)
    model = Model(read_model(container), work, container, None if stream.status is None else stream.name)
    if stream.status is not None:
        model._origin = Origin(stream.name, stream.status)
    if header_crc is not None and container.header_crc != header_crc:
        raise DataError(f"{source!s}: the file was replaced after the model was pickled; load it again")
    return model


def _reopen_kenlm(source: Ticket | bytes, words: Any, threads: int) -> Model:
    """Unpickle a KenLM binary. Users' pickles name this function."""
    from lmkit.formats.kenlm.model import read_kenlm

    opened = redeem(source) if isinstance(source, tuple) else open_stream(io.BytesIO(source))
    with Workspace(threads) as work, opened as stream:
        model = Model(read_kenlm(stream, words), work)
    if stream.status is not None:
        model._origin = Origin(stream.name, stream.status)
    return model
