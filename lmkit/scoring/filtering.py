"""Keep the records whose scores pass, or sort them into buckets."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate

import numpy as np

from lmkit._core.arrays import Doubles, Mask, Nodes
from lmkit._core.scorer import Scorer
from lmkit.corpus.blocks import BLOCK_BYTES
from lmkit.corpus.reader import Batch, Reader, names_of
from lmkit.corpus.records import Records
from lmkit.corpus.sources import Input, Sentences
from lmkit.corpus.writing import Piece, record_writer
from lmkit.errors import DataError, UsageError
from lmkit.models.base import Predictor
from lmkit.models.cache import cache_weight, with_cache
from lmkit.runtime.arguments import check_number
from lmkit.runtime.temporary import Spool, TemporaryFolder
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scored, charge_unknown_words, follows_lines, score_text
from lmkit.scoring.output import perplexities_of
from lmkit.scoring.ranking import Cut, Ranking, count_of, parse_amount
from lmkit.storage.output import Output
from lmkit.storage.streams import Stream, open_stream
from lmkit.text.special import UNK
from lmkit.text.vocabulary import Vocabulary

Keyed = Iterator[tuple[Records, Doubles]]  # blocks, each with a key for each of its records
_CCNET_SHARES = (Fraction(3, 10), Fraction(3, 10), Fraction(4, 10))
_LOOP_SHARE = 0.5  # of a record's known tokens are repeats
_SHORTEST_LOOP = 5  # repeats
_LOOP_COST = 6  # for each token, in log10


def _parse_buckets(buckets: str | Iterable[str]) -> dict[str, Fraction]:
    """Buckets without a share of their own divide what is left."""
    if not isinstance(buckets, Iterable):
        raise UsageError(f"buckets is a list of names, such as 'head,middle,tail', not {buckets!r}")
    given = [
        str(item).strip().partition(":")
        for item in (buckets.split(",") if isinstance(buckets, str) else buckets)
    ]
    names = [name for name, _, _ in given]
    if not names or len(set(names)) < len(names) or any(n in ("", ".", "..") or os.sep in n for n in names):
        raise UsageError("buckets have different names that suit folders, as in head,middle,tail")
    shares = {name: parse_amount("a bucket's size", share) for name, colon, share in given if colon}
    left = 1 - sum(shares.values())
    if left < 0 or any(isinstance(share, int) for share in shares.values()):
        raise UsageError("the buckets' shares add up to at most 100%, as in head:10%,middle:50%,tail")
    if not shares and len(names) == len(_CCNET_SHARES):
        return dict(zip(names, _CCNET_SHARES, strict=True))
    return {
        name: Fraction(shares[name] if name in shares else Fraction(left, len(names) - len(shares)))
        for name in names
    }


@dataclass(frozen=True)
class Rule:
    """Which keys pass: those from `low` to `high`, and of those the best, in buckets of some sizes."""

    low: float = -math.inf
    high: float = math.inf
    sizes: tuple[Fraction | int, ...] = ()  # none if all between the limits pass
    names: tuple[str, ...] = ()  # of the buckets, if there are any

    @classmethod
    def of(
        cls,
        low: float | None,
        high: float | None,
        keep: float | str | None,
        buckets: str | Iterable[str] | None,
    ) -> "Rule":
        if low is None and high is None and keep is None and buckets is None:
            raise UsageError("say what to keep, with --max-perplexity, --min-perplexity, --keep or --buckets")
        if keep is not None and buckets is not None:
            raise UsageError("give either --keep or --buckets; a bucket can have a share, as in head:10%")
        for name, limit in (("--min-perplexity", low), ("--max-perplexity", high)):
            if limit is not None:
                check_number(f"the {name}", limit, 0)
        rule = cls(-math.inf if low is None else float(low), math.inf if high is None else float(high))
        if rule.low > rule.high:
            raise UsageError("nothing can pass, since --min-perplexity is above --max-perplexity")
        if buckets is not None:
            shares = _parse_buckets(buckets)
            return replace(rule, sizes=tuple(shares.values()), names=tuple(shares))
        return rule if keep is None else replace(rule, sizes=(parse_amount("keep", keep),))

    @property
    def limits(self) -> list[Cut]:
        return [Cut(self.low, 0), Cut(self.high)]

    def cuts(self, ranking: Ranking) -> list[Cut]:
        if not self.sizes:
            return self.limits
        first, last = map(ranking.rank_of, self.limits)
        counts = [count_of(size, last - first) for size in accumulate(self.sizes)]
        ends = {0: self.limits[0], last - first: self.limits[1]}
        return [self.limits[0], *(ends.get(n) or ranking.cut_after(first + n) for n in counts)]


def no_candidates(batch: Batch) -> Nodes:
    """Return the records that never pass: bad ones, and those without a word, which would rank high."""
    if batch.block.stops is None:
        return np.flatnonzero(batch.blank)
    sentences_before = np.append(0, np.cumsum(~batch.blank))
    return np.flatnonzero(np.diff(sentences_before[batch.block.stops], prepend=0) == 0)


def _loops(scored: Scored, known_tokens: Doubles) -> Mask:
    """Return which records say the same few words over and over. A model may well find them probable."""
    places = np.flatnonzero(scored.repeats() & (scored.batch.ids != UNK))
    repeats = np.diff(places.searchsorted(scored.batch.record_ends), prepend=0)
    return repeats >= np.maximum(_LOOP_SHARE * known_tokens, _SHORTEST_LOOP)


@dataclass(frozen=True)
class FilterPerplexity:
    """The perplexity by which `filter` ranks. Neither repetition nor unknown words make it low."""

    scorer: Scorer
    follow: bool  # A record sees those before it.
    log_unknown_share: float
    rule: Rule
    name: str  # says how it differs from the perplexity that `score` gives

    @classmethod
    def of(
        cls, model: Predictor, rule: Rule, follow: bool, static: bool, cache: bool | float
    ) -> "FilterPerplexity":
        follow = follows_lines(follow, static, cache)
        used = model if follow else model.without_caches()
        scorer = with_cache(used.scorer if static else used.session(), cache_weight(cache))
        differences = []
        if used is not model:
            differences.append("without caches")
        if used.log_unknown_share:
            differences.append("unknown words counted as rare ones")
        name = f"perplexity ({', '.join(differences)})" if differences else "perplexity"
        return cls(scorer, follow, used.log_unknown_share, rule, name)

    def _keys(self, scored: Scored) -> tuple[Records, Doubles]:
        totals = charge_unknown_words(scored.record_totals(), self.log_unknown_share)
        if self.rule.sizes:  # A loop ranks last, unless it is below the lower limit already.
            is_charged = _loops(scored, totals[2] - totals[3]) & (perplexities_of(totals) >= self.rule.low)
            totals[0] -= _LOOP_COST * totals[2] * is_charged
        keys = perplexities_of(totals)
        keys[no_candidates(scored.batch)] = np.nan
        return scored.batch.block.records, keys

    def keyed(self, vocabulary: Vocabulary, reader: Reader, work: Workspace, inputs: list[Input]) -> Keyed:
        return score_text(vocabulary, self.scorer, inputs, reader, self._keys, work, follow=self.follow)


def rereadable(item: Input, folder: TemporaryFolder) -> Callable[[], Input]:
    """Return a function that gives an input anew each time. A pipe is first copied to a temporary file."""
    if isinstance(item, Sentences):
        held = replace(item, items=list(item.items)) if isinstance(item.items, Iterator) else item
        return lambda: held
    path = os.path.abspath(item) if isinstance(item, (str, os.PathLike)) and item != "-" else ""
    if os.path.isfile(path) and not path.startswith(("/dev/std", "/dev/fd/", "/proc/")):
        return lambda: item
    spool = Spool(folder)
    with open_stream(item) as stream:
        for data in iter(lambda: stream.read(BLOCK_BYTES), b""):
            spool.append(data)

    def again() -> Stream:
        done = 0

        def read(size: int) -> bytes:
            nonlocal done
            data = spool.read(done, done + size)
            done += len(data)
            return data

        return Stream(stream.name, read)

    return again


def with_keys(
    inputs: list[Input], reader: Reader, keys: Callable[[int, int], Doubles], start: int, stop: int
) -> Iterator[tuple[Records, Doubles]]:
    """Read inputs a second time, beside the keys from `start` to `stop`, which they gave at the first."""
    for records in reader.blocks(inputs, long_words=True):
        start += records.count
        if start > stop:
            break
        yield records, keys(start - records.count, start)
    if start != stop:
        raise DataError(f"{names_of(inputs)}: the input changed while it was read; try again")


def write_buckets(
    blocks: Iterable[tuple[Records, Nodes]], outputs: Sequence[Output], work: Workspace
) -> None:
    """Write each record to the output that has its bucket's number."""

    def pieces(block: tuple[Records, Nodes]) -> list[Piece]:
        records, buckets = block
        return [records.kept(buckets == number).encoded(output) for number, output in enumerate(outputs)]

    with ExitStack() as stack:
        writers = [stack.enter_context(record_writer(output)) for output in outputs]
        for own in work.stream(pieces, blocks, pause=lambda block: block[0].idle):
            for writer, piece in zip(writers, own, strict=True):
                writer.write(piece)
