"""Filtering a corpus, from Python: the passes over it, the outputs and the summary."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmkit._core.arrays import Doubles, Nodes
from lmkit._core.scorer import Scorer
from lmkit.api.raw import in_folder, is_folder, names_in_folder
from lmkit.corpus.reader import Reader
from lmkit.corpus.records import Records
from lmkit.corpus.sources import Documents, IdDocuments, IdSentences, Input, Sentences, inputs_of, is_arrow
from lmkit.errors import UsageError
from lmkit.runtime.bounded import ordinary_memory
from lmkit.runtime.messages import plural
from lmkit.runtime.temporary import TemporaryFolder
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import score_text
from lmkit.scoring.filtering import Keyed, Rule, rereadable, with_keys, write_buckets
from lmkit.scoring.output import perplexities_of
from lmkit.scoring.ranking import Cut, Ranking, Sieve
from lmkit.storage.output import Output, Target, open_output
from lmkit.storage.streams import Path
from lmkit.text.sentences import is_list
from lmkit.text.vocabulary import Vocabulary


@dataclass(frozen=True)
class Selection:
    """What `Model.filter` or `lmkit.select` kept.

    >>> model = lmkit.train(["a b", "a b", "a c"], order=2)
    >>> found = model.filter(["c a", "a b", "b b"], keep=1)
    >>> found.items, found.mask.tolist(), found.kept, found.records
    (['a b'], [False, True, False], 1, 3)

    Attributes:
        records: How many lines or records were scored. Bad ones and those without words do not count.
        kept: How many passed.
        cuts: The lowest and the highest score that could pass, with the buckets' borders between them.
        buckets: How many records each bucket got, by name.
        measure: What the scores are, such as "perplexity".
        scores: Each record's score, or NaN. This and the rest are None if an output was written.
        bucket: The number of each record's bucket, or -1 if it did not pass.
        items: If the records came as a list, an array, or an Arrow column or table: those that passed.
    """

    records: int
    kept: int
    cuts: tuple[float, ...]
    buckets: dict[str, int]
    measure: str = field(default="score", repr=False)
    scores: NDArray[np.float64] | None = field(default=None, repr=False)
    bucket: NDArray[np.int64] | None = field(default=None, repr=False)
    items: Any = field(default=None, repr=False)

    @property
    def mask(self) -> NDArray[np.bool_] | None:
        """Which records passed."""
        return None if self.bucket is None else self.bucket >= 0

    def _lines(self) -> list[str]:
        """Return a line for each bucket, or one for all that was kept."""
        lines = []
        for number, (name, count) in enumerate((self.buckets or {"kept": self.kept}).items()):
            low, high = self.cuts[number : number + 2]
            span = f" from {low:.6g}" * math.isfinite(low) + f" up to {high:.6g}" * math.isfinite(high)
            share = f"{count:,} of {plural(self.records, 'record')} ({count / max(self.records, 1):.1%})"
            line = f"{name}: {share}" if self.buckets else f"{name} {share}"
            lines.append(f"{line}, with {self.measure}{span}" if span and count else line)
        return lines


def selection_of(rule: Rule, sieve: Sieve, measure: str) -> Selection:
    counts = sieve.counts.tolist()
    cuts = tuple(cut.key for cut in sieve.cuts)
    buckets = dict(zip(rule.names, counts, strict=False))
    return Selection(sieve.candidates, sum(counts), cuts, buckets, measure)


def as_documents(inputs: list[Input], reader: Reader) -> list[Input]:
    """Take strings from Python for documents, whose lines are sentences, and sequences of ids likewise."""
    if reader.skip_id or reader.field is not None:
        return inputs
    kinds: dict[type, type[Sentences]] = {Sentences: Documents, IdSentences: IdDocuments}
    return [
        kinds.get(type(item), type(item))(item.items) if isinstance(item, Sentences) else item
        for item in inputs
    ]


def perplexities(
    vocabulary: Vocabulary, scorer: Scorer, documents: Any, reader: Reader, work: Workspace
) -> Doubles:
    if not is_list(documents) and not is_arrow(documents):
        raise UsageError(f"perplexities takes a list or an Arrow column, not {type(documents).__name__}")
    with ordinary_memory():
        inputs = as_documents(inputs_of(Sentences(documents)), reader)
    reader = replace(reader, writes=True, skip_bad=True)
    scored = score_text(
        vocabulary, scorer, inputs, reader, lambda s: perplexities_of(s.record_totals()), work, follow=False
    )
    parts = list(scored)
    with ordinary_memory():
        return np.concatenate([np.zeros(0), *parts])


def output_names(inputs: list[Any], path: Any, rule: Rule) -> list[list[str]] | None:
    """Return the names below a folder, for each input and bucket; None if all goes to one file."""
    if not rule.names:
        return [[name] for name in names_in_folder(inputs)] if is_folder(path) else None
    if not isinstance(path, (str, os.PathLike)) or path == "-":
        raise UsageError("each bucket is a folder; name the folder for them all, as in -o DIR")
    names = ["standard-input"] if inputs == ["-"] else names_in_folder(inputs)
    return [[os.path.join(bucket, name) for bucket in rule.names] for name in names]


@contextmanager
def plotting(plot: Path | None) -> Iterator[Callable[[Ranking, Selection], None]]:
    """Open a plot's file before the work, and give the function that draws it."""
    if plot is None:
        yield lambda *_: None
        return
    from lmkit.plots import draw_histogram, picture, picture_format

    def draw(ranking: Ranking, found: Selection) -> None:
        counts = found.buckets or {"kept": found.kept}
        labels = [
            f"{name}: {count:,} ({count / max(found.records, 1):.0%})" for name, count in counts.items()
        ]
        with picture(output) as figure:
            draw_histogram(figure, ranking, found.cuts, labels, found.measure)

    picture_format(os.fspath(plot))
    with open_output(plot) as output:
        yield draw


def _chosen(source: Any, mask: NDArray[np.bool_]) -> Any:
    if is_arrow(source):
        return source.filter(mask)
    if isinstance(source, np.ndarray) and len(source) == len(mask):
        return source[mask]
    return list(compress(source, mask.tolist())) if isinstance(source, (list, tuple)) else None


class Filtering:
    """One run of `filter` or `select`. Limits need one pass over the inputs, and shares need two."""

    def __init__(
        self,
        inputs: list[Input],
        reader: Reader,
        rule: Rule,
        path: Target | None,
        others: Iterable[Any],
        work: Workspace,
        folder: TemporaryFolder,
    ) -> None:
        """`others` are the other files that are read, which no output may replace."""
        self._rule, self._path, self._work, self._folder = rule, path, work, folder
        self._inputs = as_documents(inputs, reader) if path is None else inputs
        self._names = None if path is None else output_names(inputs, path, rule)
        self._all_read = [*inputs, *others]
        self._copies: list[Callable[[], Input]] | None = None
        self.reader = replace(reader, keep_empty=True, writes=True)
        self.ranking = Ranking(folder)

    def inputs(self) -> list[Input]:
        """Return the inputs for a pass that is not the last."""
        if self._copies is None:
            self._copies = [rereadable(item, self._folder) for item in self._inputs]
        return [copy() for copy in self._copies]

    @contextmanager
    def _outputs(self, shard: int) -> Iterator[list[Output]]:
        paths: list[Any] = [self._path]
        if self._names is not None:
            paths = [in_folder(self._path, name) for name in self._names[shard]]
        with ExitStack() as stack:
            yield [stack.enter_context(open_output(path, self._all_read)) for path in paths]

    def _shards(self, inputs: list[Input]) -> list[list[Input]]:
        return [inputs] if self._names is None else [[item] for item in inputs]

    def _write(self, shards: Iterable[Keyed], sieve: Sieve, ranks: bool) -> None:
        def sorted_out(blocks: Keyed) -> Iterator[tuple[Records, Nodes]]:
            for records, keys in blocks:
                if ranks:
                    self.ranking.add(keys)
                yield records, sieve(keys)

        for number, blocks in enumerate(shards):
            with self._outputs(number) as outputs:
                write_buckets(sorted_out(blocks), outputs, self._work)

    def run(
        self,
        keyed: Callable[[list[Input]], Keyed],
        measure: str,
        plot: Path | None = None,
        choose: Callable[[Ranking], list[Cut]] | None = None,
    ) -> Selection:
        """`keyed` scores inputs. `choose` finds the cuts in the place of the rule."""
        with plotting(plot) as draw:
            if self._path is not None and not self._rule.sizes and choose is None:
                sieve = Sieve(self._rule.limits)
                last = self._inputs if self._copies is None else self.inputs()
                self._write(map(keyed, self._shards(last)), sieve, ranks=plot is not None)
                found = selection_of(self._rule, sieve, measure)
            else:
                found = self._in_two_passes(keyed, measure, choose or self._rule.cuts)
            draw(self.ranking, found)
        return found

    def _in_two_passes(
        self, keyed: Callable[[list[Input]], Keyed], measure: str, choose: Callable[[Ranking], list[Cut]]
    ) -> Selection:
        ranking, ends = self.ranking, [0]
        for shard in self._shards(self.inputs()):
            for _, keys in keyed(shard):
                ranking.add(keys)
            ends.append(ranking.size)
        sieve = Sieve(choose(ranking))
        if self._path is not None:
            again = enumerate(self._shards(self.inputs()))
            self._write(
                (with_keys(shard, self.reader, ranking.keys, *ends[n : n + 2]) for n, shard in again),
                sieve,
                ranks=False,
            )
            return selection_of(self._rule, sieve, measure)
        first = self.inputs()[0]
        with ordinary_memory():
            scores = ranking.keys(0, ranking.size).copy()
            buckets = sieve(scores)
            items = _chosen(first.items, buckets >= 0) if isinstance(first, Sentences) else None
        found = selection_of(self._rule, sieve, measure)
        return replace(found, scores=scores, bucket=buckets, items=items)
