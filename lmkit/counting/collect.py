"""From any mix of texts and counts files to one set of counts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from lmkit.counting.counts import NgramCounts, check_total
from lmkit.counting.files import open_counts, read_counts
from lmkit.counting.merge import merge_runs
from lmkit.counting.runs import Run, file_runs, text_runs
from lmkit.counting.survey import CountsFile, Plan, Survey
from lmkit.errors import DataError, UsageError
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.limits import MAX_ORDER
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.storage.kinds import Kind
from lmkit.storage.streams import Stream
from lmkit.text.decoding import kind_of
from lmkit.text.reader import Reader, no_text
from lmkit.text.sources import Input, Sentences
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.tokens import Corpus, TokenStore
from lmkit.text.vocabulary import UNK, VocabularyLimits, growing_lexicon

CountsParser = Callable[[Stream, Tokenizer, str | None, Workspace], NgramCounts]


@dataclass(frozen=True)
class Counting:
    """What to count, and how the inputs are read."""

    order: int | None  # None: that of the counts files, or DEFAULT_ORDER
    tokenizer: Tokenizer
    limits: VocabularyLimits
    reader: Reader
    text_counts: CountsParser | None = None  # set if inputs that are not binary hold `words<TAB>count` lines

    def __post_init__(self) -> None:
        if self.order is not None:
            check_integer("order", self.order, 1, MAX_ORDER)

    def without_limits(self) -> "Counting":
        return replace(self, limits=VocabularyLimits())


class Collector:
    """Reads inputs once, and counts them when the vocabulary is known."""

    def __init__(self, how: Counting, work: Workspace, needs_text: bool = False) -> None:
        self._how, self._work, self._needs_text = how, work, needs_text
        self._files: list[Callable[[], NgramCounts]] = []  # An open file costs memory for each word.
        self.text = TokenStore(how.tokenizer, work)

    def _take_counts(self, survey: Survey, stream: Stream) -> bool:
        how, work = self._how, self._work
        is_binary = kind_of(stream, how.reader.encoding) is Kind.LMKIT
        if is_binary:
            container = Container.read(stream, work)
            counts = read_counts(container, work)
            self._files.append(partial(open_counts, container))
        elif how.text_counts is None:
            return False
        else:
            counts = how.text_counts(stream, how.tokenizer, how.reader.encoding, work).extended(
                how.order or 1
            )
            self._files.append(lambda: counts)
        if self._needs_text:
            raise DataError(
                f"{stream.name}: counts have lost the documents that this method needs; give the text"
            )
        survey.files.append(CountsFile(stream.name, counts.trie.order, counts.vocabulary.tokenizer))
        survey.files[-1].require_order(how.order or 1)
        check_total(stream.name, survey.frequencies, counts.columns[0])
        survey.add_words(counts.vocabulary.lexicon, counts.columns[0])
        return True

    def read(self, inputs: list[Input]) -> Survey:
        how, survey = self._how, Survey(growing_lexicon())
        if how.text_counts and any(isinstance(item, Sentences) for item in inputs):
            raise UsageError("text counts are read from files; give a path or a file object")
        divert = partial(self._take_counts, survey)
        blocks = how.reader.blocks(inputs, how.tokenizer.long_words, cut_lines=True, divert=divert)
        self.text.read(blocks, how.reader, documents=self._needs_text)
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
    plan = survey.plan(how.order, how.tokenizer, how.limits)
    del survey
    counts = plan.counts(collector.count(plan))
    return counts, collector.text.corpus(plan.vocabulary) if needs_text else None
