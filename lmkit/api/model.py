"""The model that users hold."""

import copy
import io
import os
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmkit.corpus.reader import Reader, no_text
from lmkit.corpus.sources import Sentence, Sentences, Source, encode_sentence, inputs_of
from lmkit.corpus.vocabulary import BOS, EOS, NO_WORD
from lmkit.errors import DataError, UsageError
from lmkit.formats.arpa_writer import write_arpa
from lmkit.formats.container import Container
from lmkit.formats.describe import describe_header
from lmkit.formats.models import check_model, write_model
from lmkit.formats.output import Target, is_arpa_name, open_output
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor, RunningScorer
from lmkit.models.cache import Cached, cache_weight, fit_weight
from lmkit.models.evaluate import Evaluation, evaluation_of, sum_lines
from lmkit.models.scoring import ScoreFormat, score_text, write_scores
from lmkit.runtime.arrays import Ids
from lmkit.runtime.limits import check_integer
from lmkit.runtime.messages import shown
from lmkit.runtime.workspace import Workspace

_SUM_TOLERANCE = 1e-3  # ARPA files with four decimals are off by a tenth of this


class Model:
    """A language model, from `lmkit.train` or `lmkit.load`. It can be pickled, and shared by threads."""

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

    def _read_into(
        self, session: RunningScorer, source: Source, encoding: str | None, work: Workspace
    ) -> int:
        """Let a session see a text, and return the number of its tokens."""
        inputs, reader = inputs_of(source), Reader(encoding)
        return sum(score_text(self._predictor, session, inputs, reader, lambda s: len(s.log_probs), work))

    def _context_ids(self, context: Sentence, bos: bool) -> Ids:
        vocabulary = self._predictor.vocabulary
        if isinstance(context, (str, bytes)):
            line = encode_sentence(context).replace(b"\n", b" ")
            if vocabulary.settings.chars and line.strip() and line[-1:].isspace():
                return np.append(self._context_ids(line.rstrip(), bos), np.uint32(vocabulary.index(" ")))
            ids = vocabulary.tokenizer.split(line + b"\n", bos=bos, eos=False, keep_empty=True)[0]
            return ids[(ids != NO_WORD) & (ids != EOS)]
        return np.array([BOS] * bos + [vocabulary.index(word) for word in context], np.uint32)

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
        """Return a sentence's log10 probability, by default from <s> and with its </s>."""
        return float(self.score_batch([sentence], bos, eos)[0])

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

        A model that adapts takes the sentences as running text, unless `static` is set.
        """
        if isinstance(sentences, (str, bytes)):
            raise UsageError("score_batch takes a list of sentences; score takes one")
        reader = Reader(keep_empty=True, bos=bos, eos=eos)
        with self._workspace() as work:
            parts = score_text(
                self._predictor,
                self._session(static, cache),
                [Sentences(sentences)],
                reader,
                lambda scored: scored.line_totals()[0],
                work,
            )
            return np.concatenate([np.zeros(0), *parts])

    def distribution(self, context: Sentence = (), bos: bool = True) -> NDArray[np.float64]:
        """Return the next word's probabilities, in the order of `vocabulary`.

        The context is a list of tokens, or a string to split. It starts a sentence unless `bos` is false.
        """
        return self._predictor.distribution(self._context_ids(context, bos))

    def evaluate(
        self,
        source: Source,
        *,
        keep_empty: bool = False,
        encoding: str | None = None,
        static: bool = False,
        cache: bool | float = False,
    ) -> Evaluation:
        """Measure the perplexity of a path, paths, a file object, or an iterable of sentences."""
        inputs, reader = inputs_of(source), Reader(encoding, keep_empty)
        with self._workspace() as work:
            session = self._session(static, cache)
            sums = score_text(
                self._predictor, session, inputs, reader, lambda s: sum_lines(s.line_totals()), work
            )
            evaluation = evaluation_of(sums)
        if not evaluation.sentences:
            raise no_text(inputs)
        return evaluation

    def fit_cache(
        self, valid: Source, *, keep_empty: bool = False, encoding: str | None = None, static: bool = False
    ) -> float:
        """Return the cache weight that gives held-out text its lowest perplexity, to pass as `cache`."""
        inputs, reader = inputs_of(valid), Reader(encoding, keep_empty)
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
        bos: bool = True,
        eos: bool = True,
        encoding: str | None = None,
        static: bool = False,
        cache: bool | float = False,
    ) -> None:
        """Write a line for each line of text, as `lmkit score` does."""
        inputs, reader = inputs_of(source), Reader(encoding, True, bos, eos, eager=True)
        with open_output(path, inputs) as output, self._workspace() as work:
            form = ScoreFormat(json, with_text, words)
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
        with open_output(path) as output, self._workspace() as work:
            model = self._checked(work)
            if adapt is not None:
                backoff = self._adapted(adapt, encoding, work)
            else:
                backoff = model.to_backoff(work) if size is None else model.to_larger_backoff(int(size), work)
            write_arpa(backoff, output, work)

    def _adapted(self, source: Source, encoding: str | None, work: Workspace) -> BackoffModel:
        session = self._predictor.session()
        if session is None:
            raise UsageError(
                "this model does not adapt to text; train one with `lmkit train-hpyd`, "
                "or use `lmkit mix` with a model of that text"
            )
        if not self._read_into(session, source, encoding, work):
            raise no_text(inputs_of(source))
        return session.to_backoff(work)

    def verify(self) -> None:
        """Check the file's checksums, and that distributions sum to one. Raise DataError if not."""
        with self._workspace() as work:
            total, context = self._checked(work).worst_sum(work)
        if not abs(total - 1) <= _SUM_TOLERANCE:
            words = encode_sentence(map(self._predictor.vocabulary.word, context.tolist()))
            name = "the model" if self._container is None else self._container.name
            place = f"after {shown(words)}" if words else "of the unigrams"
            raise DataError(
                f"{name}: the distribution {place} does not sum to one, but to {total:.6g}; "
                "train the model again"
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
