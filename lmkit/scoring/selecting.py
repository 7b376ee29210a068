"""Select a domain's text from a pool (Moore and Lewis 2010, "Intelligent selection of language model
training data").

A record's score is its cross-entropy under a model of the domain, less that under a model of the pool, in
bits per token. Both have the words that the domain has twice. The pool's model is of a sample as large as
the domain, and must not have seen the record, since it would then know it by heart. So there are two
samples. A hash of a record's tokens says which it may be in, which also keeps its copies out of the other.

The samples say little about junk that is rare, or that comes as copies. Most of its tokens are repeats or
unknown words. A record that is more probable as such junk than as text of the domain is judged against that,
and the domain then gives each unknown word only its share of <unk>.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from lmkit._core.arrays import Array, Doubles, Ids, Mask, Nodes
from lmkit._core.formats import line_totals
from lmkit.corpus.blocks import Block
from lmkit.corpus.held_out import split_valid
from lmkit.corpus.reader import Batch, Reader
from lmkit.corpus.records import Records
from lmkit.corpus.sources import IdSentences, Input
from lmkit.counting.collect import Counting, collect
from lmkit.estimators.kneser_ney import ModifiedKneserNey
from lmkit.estimators.training import Training
from lmkit.formats.opening import OpenModel
from lmkit.runtime.bounded import limit_for
from lmkit.runtime.defaults import DEFAULT_ORDER
from lmkit.runtime.messages import log, silenced
from lmkit.runtime.temporary import Spool, TemporaryFolder
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.scoring.batches import Scored, require_room, score_text
from lmkit.scoring.filtering import Filtering, Keyed, no_candidates
from lmkit.scoring.jobs import Division
from lmkit.scoring.ranking import Buckets, Cut, Ranking
from lmkit.scoring.rules import Rule
from lmkit.text.special import BOS, EOS, UNK, lexicon_of
from lmkit.text.tokenizer import TokenIds
from lmkit.text.vocabulary import Vocabulary, VocabularyLimits, growing_lexicon

_SMALLEST_SHARE = 1 / 256  # that --valid tries
_JUNK = 0.9  # chosen on validation text; a lower share takes tables of figures for junk
R = TypeVar("R")
_CHUNK = 1 << 20


def _mixed(values: Array) -> Array:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ values >> np.uint64(shift)) * np.uint64(factor)
    return values ^ values >> np.uint64(31)


def _hashes(batch: Batch, seed: int) -> Array:
    """Return a hash of each record's pairs of tokens. Its lowest bit is the record's half of the pool."""
    pairs = batch.ids.astype(np.uint64) << np.uint64(32)
    pairs[1:] |= batch.ids[:-1]
    pairs[batch.ids == BOS] = 0
    sums = np.append(np.uint64(0), np.cumsum(_mixed(pairs)))[batch.record_ends]
    return _mixed(np.diff(sums, prepend=np.uint64(0)) + np.uint64(seed))


@dataclass(frozen=True)
class Sample:
    """Some records' ids, end to end, with their hashes."""

    ids: Ids
    lengths: Nodes
    hashes: Array

    @classmethod
    def of(cls, batch: Batch, seed: int) -> "Sample":
        wanted = np.ones(len(batch.record_ends), bool)
        wanted[no_candidates(batch)] = False
        return cls(batch.ids, np.diff(batch.record_ends, prepend=0), _hashes(batch, seed)).where(wanted)

    def where(self, wanted: Mask) -> "Sample":
        return Sample(self.ids[np.repeat(wanted, self.lengths)], self.lengths[wanted], self.hashes[wanted])


def lowest_hashes(parts: Iterable[Sample], tokens: int) -> Sample:
    """Return the records with the lowest hashes that reach so many tokens. Few more are ever held."""
    held = [Sample(np.zeros(0, np.uint32), np.zeros(0, np.int64), np.zeros(0, np.uint64))]
    size, highest = 0, np.uint64(2**64 - 1)

    def trimmed() -> Sample:
        whole = Sample(*(np.concatenate([getattr(part, name) for part in held]) for name in vars(held[0])))
        order, wanted = np.argsort(whole.hashes, kind="stable"), np.zeros(len(whole.hashes), bool)
        wanted[order[: np.cumsum(whole.lengths[order]).searchsorted(tokens) + 1]] = True
        return whole.where(wanted)

    for part in parts:
        held.append(part.where(part.hashes <= highest))
        size += len(held[-1].ids)
        if size > 2 * tokens:
            held = [trimmed()]
            size, highest = len(held[0].ids), held[0].hashes.max()
    return trimmed()


def _quiet_batches(
    vocabulary: Vocabulary, reader: Reader, task: Callable[[Batch], R], inputs: list[Input], work: Workspace
) -> Iterator[R]:
    """Read a text without the warnings that the last pass will give."""
    return reader.map(reader.blocks(inputs), lambda: vocabulary.splitter, task, work, warns=False)


def _sample_of_part(
    vocabulary: Vocabulary, reader: Reader, size: int, seed: int, inputs: list[Input], work: Workspace
) -> Iterator[Sample]:
    yield lowest_hashes(_quiet_batches(vocabulary, reader, partial(Sample.of, seed=seed), inputs, work), size)


class _IdModel:
    """A model of text that is in the ids of a vocabulary, with all that vocabulary's words."""

    def __init__(self, text: Iterable[Ids], n_words: int, order: int, threads: int) -> None:
        words = lexicon_of(b"%d" % word for word in range(n_words) if word not in (BOS, EOS))
        how = Counting(order, Reader(tokenizer=TokenIds(eos_id=EOS)), VocabularyLimits(words))
        inputs: list[Input] = [IdSentences(ids[ids != BOS] for ids in text)]
        with silenced(), limit_for(None, None).applied(), Workspace(threads) as work:
            self.model = OpenModel(Training("mkn", ModifiedKneserNey()).run(inputs, how, None, work))
        self._words = self.model.predictor.vocabulary.splitter.words_of(np.arange(n_words)).copy()
        self._words[BOS] = BOS

    def keep_only(self, ids: Ids, work: Workspace) -> None:
        """Keep just the n-grams that scoring these ids needs."""
        self.model = OpenModel(self.model.predictor.excerpt(self._words[ids], work))

    def log_probs(self, ids: Ids, ends: Nodes) -> Doubles:
        return line_totals(ids, ends, *self.model.predictor.score(self._words[ids]))[0]


def _gain_as_junk(scored: Scored, tokens: Doubles) -> Doubles:
    """Return how much more probable each record is, in log10, as junk than as the model's text.

    In junk, a share j of the tokens are repeats or unknown words. So a token that the model gives p has
    j + (1 - j) p if it is one of those, and else (1 - j) p.
    """
    places = np.flatnonzero(scored.repeats() | (scored.batch.ids == UNK))
    gains = np.log10(1 + _JUNK / (1 - _JUNK) * 10.0 ** -scored.log_probs[places].astype(np.float64))
    records = scored.batch.record_ends.searchsorted(places, "right")
    return np.bincount(records, gains, len(tokens)) + tokens * math.log10(1 - _JUNK)


@dataclass(frozen=True)
class MooreLewis:
    """The measure of `select`, with its three models."""

    name = "cross-entropy difference"
    division = Division.LINES

    domain: OpenModel
    reader: Reader
    halves: list[_IdModel | None]  # the model of each half's sample
    highest: int  # the highest hash in the samples
    seed: int

    @classmethod
    def of(cls, domain: OpenModel, run: Filtering, seed: int, threads: int) -> "MooreLewis":
        """Sample the pool, and train its models."""
        model = domain.predictor
        size = 2 * (model.training["words"] + 2 * model.training["sentences"])  # of both samples together
        task = partial(_sample_of_part, model.vocabulary, run.reader, size, seed)
        sample = lowest_hashes(run.read("sampling", task), size)
        halves = [sample.where(sample.hashes & np.uint64(1) == half).ids for half in (0, 1)]
        pools = [
            _IdModel([ids], len(model.vocabulary), model.order, threads) if len(ids) else None
            for ids in halves
        ]
        trained = [model, *(pool.model.predictor for pool in pools if pool is not None)]
        require_room(trained, "raise --memory, lower -n, or give less --domain text")
        return cls(domain, run.reader, pools, int(sample.hashes.max(initial=0)), seed)

    def _keys(self, scored: Scored) -> tuple[Records, Doubles]:
        batch, totals = scored.batch, scored.record_totals()
        n_words = len(self.domain.predictor.vocabulary) - 1
        uniform = -totals[2] * math.log10(n_words)  # for a half without text
        first, second = (
            uniform if model is None else model.log_probs(batch.ids, batch.record_ends)
            for model in self.halves
        )
        hashes = _hashes(batch, self.seed)
        other = np.where(hashes & np.uint64(1), first, second)
        general = np.where(hashes <= np.uint64(self.highest), other, (first + second) / 2)
        gain = _gain_as_junk(scored, totals[2])
        as_junk = totals[0] + gain - self.domain.predictor.log_unknown_share * totals[3]
        general = np.where(gain > 0, np.maximum(general, as_junk), general)
        keys = (general - totals[0]) / np.maximum(totals[2], 1) * math.log2(10)
        keys[no_candidates(batch)] = np.nan
        return batch.block.records, keys

    def keyed(self, inputs: list[Input], work: Workspace) -> Keyed:
        model = self.domain.predictor
        return score_text(model.vocabulary, model.scorer, inputs, self.reader, self._keys, work, watch=False)


class CutSearch:
    """Find the share of the pool whose trigram model gives held-out text its lowest perplexity.

    All the held-out words are in the vocabulary, or else a model would gain from having many unknown ones.
    """

    def __init__(
        self, valid: list[Block], domain: Vocabulary, reader: Reader, work: Workspace, folder: TemporaryFolder
    ) -> None:
        lexicon = growing_lexicon()
        lexicon.translate(domain.lexicon, UNK)
        reader = replace(reader, options=replace(reader.options, keep_empty=False))
        self._valid = split_valid(valid, Vocabulary(lexicon, domain.tokenizer), reader, Workspace(1)).ids
        self.vocabulary = Vocabulary(
            lexicon.select(np.arange(len(lexicon), dtype=np.uint32)), domain.tokenizer
        )
        self._threads = work.threads
        self._ids, self._lengths = Spool(folder), Spool(folder)

    @staticmethod
    def take(batch: Batch) -> tuple[Ids, Nodes]:
        return batch.ids, np.diff(batch.record_ends, prepend=0)

    def _text(self, ranking: Ranking, cut: Cut) -> Iterator[Ids]:
        sorter, done = Buckets([Cut(-math.inf, 0), cut]), 0
        for start, stop in ranges(ranking.size, 1 + _CHUNK * ranking.size // (1 + self._ids.size // 4)):
            lengths = np.frombuffer(self._lengths.read(8 * start, 8 * stop), np.int64)
            ids = np.frombuffer(self._ids.read(done, done + 4 * int(lengths.sum())), np.uint32)
            done += ids.nbytes
            if len(ids := ids[np.repeat(sorter(ranking.keys(start, stop)) == 0, lengths)]):
                yield ids

    def _perplexity(self, ranking: Ranking, count: int) -> float:
        text = self._text(ranking, ranking.cut_after(count))
        model = _IdModel(text, len(self.vocabulary), DEFAULT_ORDER, self._threads)
        if (work := Workspace(1)).spilling:
            model.keep_only(self._valid, work)
        log_prob = model.log_probs(self._valid, np.array([len(self._valid)]))[0]
        return 10 ** (-log_prob / np.count_nonzero(self._valid != BOS))

    def cuts(self, run: Filtering, ranking: Ranking) -> list[Cut]:
        """Double the share until it has twice been worse than the best, and then look around that."""
        total = ranking.rank_of(Cut(math.inf))
        if not total:
            return Rule().limits
        for ids, lengths in run.read(
            "reading", partial(_quiet_batches, self.vocabulary, run.reader, self.take)
        ):
            self._ids.append(ids)
            self._lengths.append(lengths)
        found: dict[int, float] = {}

        def best_after(counts: Iterable[float]) -> int:
            for count in {min(total, max(1, round(count))) for count in counts} - found.keys():
                found[count] = self._perplexity(ranking, count)
            return min(sorted(found), key=found.__getitem__)

        size = total * _SMALLEST_SHARE
        while (best := best_after([size])) > size / 4 + 0.5 and size < total:
            size *= 2
        for factor in (2 ** (1 / 2), 2 ** (1 / 4)):
            best = best_after([best / factor, best * factor])
        for count, perplexity in sorted(found.items()):
            log.info("%s", f"the best {count / total:6.1%} give a validation perplexity of {perplexity:.2f}")
        return [Cut(-math.inf, 0), ranking.cut_after(best)]


def domain_model(inputs: list[Input], how: Counting, work: Workspace) -> OpenModel:
    """The domain may be plain text beside a pool of records."""
    counts, _ = collect(inputs, replace(how, reader=replace(how.reader, is_aside=True)), work)
    with silenced():  # The user never sees this model.
        return OpenModel(Training("mkn", ModifiedKneserNey()).finish(counts, None, None, how.reader, work))
