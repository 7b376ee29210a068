"""From any mix of texts and counts files to one set of counts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from lmkit.corpus.blocks import kind_of
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Input, Sentences, names_of, no_text
from lmkit.corpus.tokens import Corpus, TokenStore
from lmkit.counting.counts import NgramCounts, check_total
from lmkit.counting.merge import merge_runs
from lmkit.counting.runs import Run, file_runs, text_runs
from lmkit.counting.stored import open_counts, read_counts
from lmkit.counting.survey import CountsFile, Plan, Survey
from lmkit.errors import DataError, UsageError
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.defaults import DEFAULT_ORDER
from lmkit.runtime.limits import MAX_ORDER
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.storage.kinds import Kind
from lmkit.storage.streams import Stream
from lmkit.text.special import UNK
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import VocabularyLimits, growing_lexicon


class CountsParser(Protocol):
    """Reads text counts. Only all the files together are a set of counts."""

    def add(self, stream: Stream) -> None: ...

    def counts(self, name: str, work: Workspace) -> NgramCounts: ...


@dataclass(frozen=True)
class Counting:
    """What to count, and how the inputs are read."""

    order: int | None  # None: that of the counts files, or `default_order`
    reader: Reader
    limits: VocabularyLimits = VocabularyLimits()
    default_order: int = DEFAULT_ORDER
    # Set if the inputs that are not binary hold `words<TAB>count` lines.
    text_counts: Callable[[Tokenizer, str | None], CountsParser] | None = None

    def __post_init__(self) -> None:
        if self.order is not None:
            check_integer("order", self.order, 1, MAX_ORDER)

    @property
    def tokenizer(self) -> Tokenizer:
        return self.reader.tokenizer

    def plan(self, survey: Survey) -> Plan:
        order = self.order or max((file.order for file in survey.files), default=self.default_order)
        return survey.plan(order, self.tokenizer, self.limits)

    def without_limits(self) -> "Counting":
        return replace(self, limits=VocabularyLimits())


class Collector:
    """Reads inputs once, and counts them when the vocabulary is known."""

    def __init__(self, how: Counting, work: Workspace, needs_text: bool = False) -> None:
        self._how, self._work, self._needs_text = how, work, needs_text
        self._files: list[Callable[[], NgramCounts]] = []  # An open file costs memory for each word.
        self._parser = how.text_counts and how.text_counts(how.tokenizer, how.reader.options.encoding)
        self._parsed: list[Input] = []  # the names of the files that the parser has read
        self.text = TokenStore(how.tokenizer, work)

    def _take_counts(self, survey: Survey, stream: Stream) -> bool:
        if kind_of(stream, self._how.reader.options.encoding) is Kind.LMKIT:
            container = Container.read(stream, self._work)
            self._survey_counts(survey, stream.name, read_counts(container, self._work))
            self._files.append(partial(open_counts, container))
        elif self._parser is not None:
            self._parser.add(stream)
            self._parsed.append(stream.name)
        else:
            return False
        return True

    def _survey_counts(self, survey: Survey, name: str, counts: NgramCounts) -> None:
        if self._needs_text:
            raise DataError(f"{name}: counts have lost the documents that this method needs; give the text")
        survey.files.append(CountsFile(name, counts.trie.order, counts.vocabulary.tokenizer))
        survey.files[-1].require_order(self._how.order or 1)
        check_total(name, survey.frequencies, counts.columns[0])
        survey.add_words(counts.vocabulary.lexicon, counts.columns[0])
        if counts.is_closed:
            survey.close_to(counts.vocabulary.lexicon)

    def read(self, inputs: list[Input]) -> Survey:
        how, survey = self._how, Survey(growing_lexicon())
        if how.text_counts and any(isinstance(item, Sentences) for item in inputs):
            raise UsageError("text counts are read from files; give a path or a file object")
        divert = partial(self._take_counts, survey)
        reader = replace(how.reader, weighs=not self._needs_text)
        blocks = reader.blocks(inputs, long_words=how.tokenizer.long_words, cut_lines=True, divert=divert)
        self.text.read(blocks, reader, documents=self._needs_text)
        check_total(names_of(inputs), survey.frequencies, np.array(self.text.weighed))
        if self._parser is not None and self._parsed:
            name = names_of(self._parsed)
            counts = self._parser.counts(name, self._work).extended(how.order or 1)
            self._files.append(lambda: counts)
            self._survey_counts(survey, name, counts)
        for words, frequencies in self.text.words():
            survey.add_words(words, frequencies)
        survey.has_text = self.text.size > 0
        return survey

    def _runs(self, plan: Plan) -> Iterator[Run]:
        lexicon = plan.vocabulary.lexicon
        if self.text.size:
            yield from text_runs(self.text, len(lexicon), plan.order, self._work)
        while self._files:
            counts = self._files.pop()().truncated(plan.order)
            new_ids = lexicon.translate(counts.vocabulary.lexicon, UNK)
            yield from file_runs(counts, new_ids, len(lexicon), self._work)

    def count(self, plan: Plan) -> Run:
        """Count what was read, which must not be nothing."""
        self.text.renumber(plan.vocabulary)
        self._work.measure()
        if plan.order == 1:
            return Run([], [])
        return merge_runs(self._runs(plan), plan.unigrams.dtype.type, self._work)


def collect(
    inputs: list[Input], how: Counting, work: Workspace, needs_text: bool = False
) -> tuple[NgramCounts, Corpus | None]:
    """Return the counts of all inputs, and with `needs_text` the text itself."""
    collector = Collector(how, work, needs_text)
    survey = collector.read(inputs)
    if not survey.has_text and not survey.files:
        raise no_text(inputs)
    plan = how.plan(survey)
    del survey
    counts = plan.counts(collector.count(plan))
    return counts, collector.text.corpus(plan.vocabulary) if needs_text else None
