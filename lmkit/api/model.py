"""The model that users hold."""

import codecs
import copy
import io
import os
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmkit._core.arrays import Floats, Ids, Lengths
from lmkit._core.sentence import SentenceScorer
from lmkit.api.characters import are_tokens, as_text
from lmkit.api.describe import describe_header
from lmkit.errors import DataError, UsageError
from lmkit.formats.arpa_writer import write_arpa
from lmkit.inference.bootstrap import Bootstrap, comparison_of
from lmkit.inference.evaluate import evaluation_of, sum_lines
from lmkit.inference.fit_cache import fit_weight
from lmkit.inference.generate import continuation, likeliest
from lmkit.inference.score_output import ScoreFormat, write_scores
from lmkit.inference.scoring import score_again, score_text
from lmkit.models.backoff import BackoffModel, compiled_scorer
from lmkit.models.base import Predictor, RunningScorer
from lmkit.models.cache import Cached, cache_weight
from lmkit.models.evaluate import Comparison, Evaluation
from lmkit.models.files import check_model, write_model
from lmkit.ngrams.stored import check_suffixes
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.runtime.defaults import DEFAULT_MAX_WORDS, DEFAULT_RESAMPLES, DEFAULT_SEED
from lmkit.runtime.messages import log, shown
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.storage.output import Target, is_arpa_name, open_output
from lmkit.text.reader import Reader, no_text
from lmkit.text.sources import Input, Sentence, Sentences, Source, encode_sentence, inputs_of, is_list
from lmkit.text.vocabulary import BOS, EOS, MARKS, NO_WORD

_NO_BREAKS = np.zeros(0, np.int64)
_SUM_TOLERANCE = 1e-3  # ARPA files with four decimals are off by a tenth of this


class Model:
    """A language model, from `lmkit.train` or `lmkit.load`. It can be pickled, and shared by threads.

    A sentence is a string, bytes, or a list of words. To a character model, a list in which every item is
    one token (a character, <space> or a mark) is those tokens. A text is a path, paths, a file object, or an
    iterable of sentences; in it, a blank line or a new file starts a document. Several methods take:

    - `bos`, `eos`: whether a sentence starts from <s>, and whether its </s> is scored.
    - `static`: keep a topic model from following the document.
    - `cache`: mix in a cache of the document so far. True gives the default weight; a number from 0 to 1,
      such as `fit_cache` returns, is the weight. The int 1 could mean either, and is refused.
    - `encoding`: that of the files, if it is not UTF-8 and they have no byte-order mark.
    - `keep_empty`: count blank lines as sentences, as KenLM does.
    """

    def __init__(
        self,
        _predictor: Predictor,
        _work: Workspace,
        _container: Container | None = None,
        _path: str | None = None,
    ) -> None:
        self._predictor, self._container, self._path = _predictor, _container, _path
        self._idle_workspace = _work
        self._is_checked = _container is None

    def _workspace(self) -> Workspace:
        """Return a workspace for one call, so that calls from several threads share nothing."""
        return copy.copy(self._idle_workspace)

    def _checked(self, work: Workspace) -> Predictor:
        """Return the predictor for a use that walks all of it."""
        if not self._is_checked and self._container is not None:
            check_model(self._container, self._predictor, work)
            self._is_checked = True
        return self._predictor

    def _session(self, static: bool, cache: bool | float = False) -> RunningScorer | None:
        session, weight = None if static else self._predictor.session(), cache_weight(cache)
        return Cached(self._predictor, session, weight) if weight else session

    def _for_distributions(self) -> Predictor:
        """Some kinds' distributions are safe whatever a file holds. The others are checked first."""
        model = self._predictor
        if self._is_checked or model.safe_distribution or compiled_scorer(model) is not None:
            return model
        with self._workspace() as work:
            return self._checked(work)

    def _inputs(self, source: Source | Sentences) -> list[Input]:
        inputs, vocabulary = inputs_of(source), self._predictor.vocabulary
        if not vocabulary.settings.chars:
            return inputs
        spell = partial(as_text, vocabulary=vocabulary)
        return [Sentences(map(spell, one.items)) if isinstance(one, Sentences) else one for one in inputs]

    def _read_into(
        self, session: RunningScorer, inputs: list[Input], encoding: str | None, work: Workspace
    ) -> int:
        """Let a session see a text, and return the number of its tokens."""
        parts = score_text(
            self._predictor, session, inputs, Reader(encoding), lambda s: len(s.log_probs), work
        )
        return sum(parts)

    @cached_property
    def _sentences(self) -> SentenceScorer:
        model = self._predictor

        def in_new_document(ids: Ids) -> tuple[Floats, Lengths]:
            session = model.session()
            return model.score(ids) if session is None else session.score(ids, _NO_BREAKS)

        return SentenceScorer(model.vocabulary.tokenizer, compiled_scorer(model), in_new_document)

    def _context_ids(self, context: Sentence, bos: bool) -> Ids:
        vocabulary = self._predictor.vocabulary
        if is_list(context):
            items = [encode_sentence(item) for item in context]  # type: ignore[arg-type]
            if not vocabulary.settings.chars or are_tokens(items, vocabulary):
                return np.array([BOS] * bool(bos) + [vocabulary.index(item) for item in items], np.uint32)
            context = b" ".join(items)
        line = encode_sentence(context)
        ids = self._sentences._ids(line, bos, False)
        ids = ids[(ids != NO_WORD) & (ids != EOS)]
        if vocabulary.settings.chars and line[-1:].isspace() and (ids != BOS).any():
            return np.append(ids, np.uint32(vocabulary.index(" ")))
        return ids

    def _session_after(
        self, history: Source | None, context: Ids, encoding: str | None, static: bool, cache: bool | float
    ) -> RunningScorer | None:
        session = self._session(static, cache)
        if session is None:
            if history is not None and not static:
                log.warning("this model makes no use of the history without the cache")
            return None
        if history is not None:
            with self._workspace() as work:
                self._read_into(session, self._inputs(history), encoding, work)
        session.score(np.append(np.uint32(NO_WORD), context), _NO_BREAKS)
        return session

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return self._predictor.trie.order

    @cached_property
    def vocabulary(self) -> tuple[str, ...]:
        """The unknown word, <s>, </s> and then the words. Bytes that are not UTF-8 are surrogate escapes."""
        return tuple(map(self._predictor.vocabulary.word, range(len(self._predictor.vocabulary))))

    def __contains__(self, word: str | bytes) -> bool:
        """Whether the model knows a word. It does not know <unk>."""
        return self._predictor.vocabulary.index(word) != 0

    def info(self) -> dict[str, Any]:
        """Return the kind, order, sizes and parameters, as `lmkit info --json` prints them."""
        return copy.deepcopy(describe_header(self._predictor.header()))

    def score(self, sentence: Sentence, bos: bool = True, eos: bool = True) -> float:
        """Return a sentence's log10 probability. A topic model takes it as the start of a document."""
        if not isinstance(sentence, str):
            sentence = as_text(sentence, self._predictor.vocabulary)
        return self._sentences.score(sentence, bos, eos)

    def full_scores(
        self, sentence: Sentence, bos: bool = True, eos: bool = True
    ) -> list[tuple[float, int, bool]]:
        """Return (log10 probability, length of the n-gram that matched, unknown) for each token."""
        return list(self._sentences.full_scores(as_text(sentence, self._predictor.vocabulary), bos, eos))

    def perplexity(self, sentence: Sentence) -> float:
        """Return a sentence's perplexity, with its </s> counted as a token."""
        return self._sentences.perplexity(as_text(sentence, self._predictor.vocabulary))

    def score_batch(
        self,
        sentences: Iterable[Sentence],
        bos: bool = True,
        eos: bool = True,
        *,
        static: bool = False,
        cache: bool | float = False,
    ) -> NDArray[np.float64]:
        """Return each sentence's log10 probability, working on all threads and without the GIL.

        A topic model and the cache take the sentences as running text, in which an empty one is a break.
        """
        if not is_list(sentences):
            raise UsageError(
                f"score_batch takes a list of sentences, not {type(sentences).__name__}; score takes one"
            )
        reader = Reader(keep_empty=True, bos=bos, eos=eos)
        with self._workspace() as work:
            parts = score_text(
                self._predictor,
                self._session(static, cache),
                self._inputs(Sentences(sentences)),
                reader,
                lambda scored: scored.line_totals()[0],
                work,
            )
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

        Args:
            context: The sentence so far: a list, or a string to split.
            history: The text before that sentence, for a topic model or the cache.
        """
        model, ids = self._for_distributions(), self._context_ids(context, bos)
        session = self._session_after(history, ids, encoding, static, cache)
        return (model if session is None else session).distribution(ids)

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
    ) -> list[tuple[str, float]]:
        """Return the `top` likeliest next words, or all for 0, with their probabilities.

        </s> and the unknown word are among them. The other arguments are those of `distribution`.
        """
        check_integer("top", top, 0)
        model, ids = self._for_distributions(), self._context_ids(context, bos)
        words, probs = likeliest(
            model, self._session_after(history, ids, encoding, static, cache), ids, int(top)
        )
        return list(zip(map(model.vocabulary.word, words.tolist()), probs.tolist(), strict=True))

    def sample(
        self,
        count: int = 1,
        *,
        prefix: Sentence = "",
        temperature: float = 1.0,
        max_words: int = DEFAULT_MAX_WORDS,
        seed: int = DEFAULT_SEED,
    ) -> list[str]:
        """Return random sentences. A topic model draws them with its static probabilities.

        Args:
            count: How many.
            prefix: The words with which each starts.
            temperature: Below 1 favours likely words, above 1 unlikely ones; 0 always takes the likeliest.
            max_words: Where a sentence is cut off. The prefix counts, but is never cut.
            seed: The same seed gives the same sentences.
        """
        return list(self._samples(count, prefix, temperature, max_words, seed))

    def _samples(
        self, count: int, prefix: Sentence, temperature: float, max_words: int, seed: int
    ) -> Iterator[str]:
        check_integer("count", count, 0)
        check_number("temperature", temperature, 0)
        check_integer("max_words", max_words, 1)
        check_integer("seed", seed, 0, 2**64 - 1)
        from random import Random

        model, uniform = self._for_distributions(), Random(int(seed)).random
        prefix = as_text(prefix, model.vocabulary)
        start = encode_sentence(prefix).replace(codecs.BOM_UTF8, b"").replace(b"\0", b" ")
        context = self._context_ids(start, True)
        typed = [word for word in start.split() if word not in MARKS[BOS:]]
        chars = model.vocabulary.settings.chars
        text = b" ".join([*typed, b""] if chars and start[-1:].isspace() else typed).decode(
            "utf-8", "surrogateescape"
        )
        for _ in range(count):
            drawn = continuation(model, context, max_words + 1 - len(context), float(temperature), uniform)
            words = [text] * bool(text) + [model.vocabulary.word(word) for word in drawn]
            yield "".join(" " if word == "<space>" else word for word in words) if chars else " ".join(words)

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
    ) -> Evaluation:
        """Measure the perplexity of a text.

        Args:
            interval: Also find the perplexity's 95% bootstrap interval.
            resamples: How often the bootstrap draws a text.
            by_document: It draws whole documents, not sentences.
            seed: The seed of those draws.
        """
        inputs, reader = self._inputs(source), Reader(encoding, keep_empty)
        bootstrap, session = Bootstrap(resamples, by_document, seed), self._session(static, cache)
        with self._workspace() as work:
            read = partial(score_text, self._predictor, session, inputs, reader, work=work)
            if interval:
                found = bootstrap.run(read(lambda s: (s.batch, [s.line_totals()])))[0]
            else:
                found = [evaluation_of(read(lambda s: sum_lines(s.line_totals())))]
        if not found or not found[0].sentences:
            raise no_text(inputs)
        return found[0]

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
    ) -> Comparison:
        """Measure this model's perplexity against another's, with a paired bootstrap.

        The arguments are those of `evaluate`, and hold for both models unless `other_cache` is given.
        """
        if not isinstance(other, Model):
            raise UsageError(f"compare takes a Model from lmkit.load and then a text, not {other!r:.60}")
        inputs, reader = self._inputs(source), Reader(encoding, keep_empty)
        bootstrap, session = Bootstrap(resamples, by_document, seed), self._session(static, cache)
        others = other._session(static, cache if other_cache is None else other_cache)
        ours, theirs = self._predictor.vocabulary, other._predictor.vocabulary
        shared = np.count_nonzero(ours.lexicon.translate(theirs.lexicon, NO_WORD) != NO_WORD)
        if not shared == len(ours) == len(theirs) or ours.settings.chars != theirs.settings.chars:
            log.warning(
                "the vocabularies differ (%s and %s words, %s shared), so the perplexities do not compare; "
                "train both models with the same --vocab",
                *(f"{size - len(MARKS):,}" for size in (len(ours), len(theirs), shared)),
            )
        with self._workspace() as work:
            text = score_text(
                self._predictor, session, inputs, reader, lambda s: (s.batch, s.line_totals()), work
            )
            found, perplexities = bootstrap.run(
                (batch, [totals, score_again(batch, other._predictor, others, reader).line_totals()])
                for batch, totals in text
            )
        if not found:
            raise no_text(inputs)
        return comparison_of(found, perplexities)

    def fit_cache(
        self, valid: Source, *, keep_empty: bool = False, encoding: str | None = None, static: bool = False
    ) -> float:
        """Return the cache weight that gives held-out text its lowest perplexity, to pass as `cache`."""
        inputs, reader = self._inputs(valid), Reader(encoding, keep_empty)
        with self._workspace() as work:
            text = score_text(self._predictor, self._session(static), inputs, reader, lambda s: s, work)
            weight = fit_weight(text)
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
        bos: bool = True,
        eos: bool = True,
        encoding: str | None = None,
        static: bool = False,
        cache: bool | float = False,
    ) -> None:
        """Write a line for each line of text, as `lmkit score` does.

        Args:
            path: A path, "-" for standard output, or a binary file object.
            json: Write JSON Lines, not log10 probability, perplexity, tokens and OOVs with tabs between.
            with_text: Append the line itself.
            words: Add each word, its score and the order that matched.
            field: The lines are JSON objects: score this field, and add the scores to the record.
            into: Put those scores in an object under this key.
        """
        form = ScoreFormat(json, with_text, words, field, into)
        inputs, reader = self._inputs(source), Reader(encoding, True, bos, eos, eager=True)
        with open_output(path, [self._path, *inputs]) as output, self._workspace() as work:
            write_scores(self._predictor, self._session(static, cache), inputs, reader, form, output, work)

    def save(self, path: Target) -> None:
        """Write the binary model, or ARPA if the name ends in .arpa, .arpa.gz or the like."""
        if isinstance(path, (str, os.PathLike)) and is_arpa_name(path):
            self.save_arpa(path)
            return
        with open_output(path) as output, self._workspace() as work:
            write_model(self._checked(work), output, work)

    def save_arpa(
        self,
        path: Target,
        *,
        size: int | None = None,
        adapt: Source | None = None,
        encoding: str | None = None,
    ) -> None:
        """Write ARPA, compressed if the name ends in .gz, .bz2, .xz or .zst.

        Args:
            path: A path, "-" for standard output, or a binary file object.
            size: For a PLRE model: add the most useful unseen n-grams, up to this many n-grams in all.
            adapt: For a topic model: write it as it has adapted to this text.
            encoding: The encoding of that text.
        """
        if size is not None:
            check_integer("size", size, 1)
            if adapt is not None:
                raise UsageError("give either a size, for a PLRE model, or text to adapt a topic model to")
        inputs = [] if adapt is None else self._inputs(adapt)
        with open_output(path, inputs) as output, self._workspace() as work:
            model = self._checked(work)
            if inputs:
                backoff = self._adapted(inputs, encoding, work)
            else:
                backoff = model.to_backoff(work) if size is None else model.to_larger_backoff(int(size), work)
            write_arpa(backoff, output, work)

    def _adapted(self, inputs: list[Input], encoding: str | None, work: Workspace) -> BackoffModel:
        session = self._predictor.session()
        if session is None:
            raise UsageError(
                "this model does not adapt to text; train one with `lmkit train-hpyd`, "
                "or use `lmkit mix` with a model of that text"
            )
        if not self._read_into(session, inputs, encoding, work):
            raise no_text(inputs)
        return session.to_backoff(work)

    def verify(self) -> None:
        """Check the file's checksums, and that distributions sum to one. Raise DataError if not."""
        with self._workspace() as work:
            model = self._checked(work)
            if self._container is not None:
                check_suffixes(self._container, model.trie, work)
            total, context = model.worst_sum(work)
        if not abs(total - 1) <= _SUM_TOLERANCE + self._predictor.rounding:
            words = encode_sentence(map(self._predictor.vocabulary.word, context.tolist()))
            name = "the model" if self._container is None else self._container.name
            place = f"after {shown(words)}" if words else "of the unigrams"
            remedy = "train the model again"
            if self._predictor.training.get("method") == "arpa":
                remedy = (
                    "ARPA from a quantised model keeps its rounding, as some toolkits' files do; "
                    "`lmkit prune --threshold 0` renormalises it and drops nothing"
                )
            raise DataError(
                f"{name}: the distribution {place} does not sum to one, but to {total:.6g}; {remedy}"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """A mapped model travels as its path, so that workers share the file."""
        threads = self._idle_workspace.threads
        if self._path is not None and self._container is not None:
            return _reopen, (self._path, self._container.header_crc, threads)
        data = io.BytesIO()
        self.save(data)
        return _reopen, (data.getvalue(), None, threads)

    def __repr__(self) -> str:
        method = self._predictor.training.get("method")
        return f"<lmkit.Model {method}, order {self.order}, {sum(self._predictor.trie.sizes):,} n-grams>"


def _reopen(source: str | bytes, header_crc: int | None, threads: int) -> Model:
    from lmkit.api.files import load

    model = load(io.BytesIO(source) if isinstance(source, bytes) else source, threads=threads)
    if header_crc is not None and (model._container is None or model._container.header_crc != header_crc):
        raise DataError(f"{source!s}: the file was replaced after the model was pickled; load it again")
    return model
