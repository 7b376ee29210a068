"""Counts in the binary container."""

from typing import Any

from lmkit._core.memory import counts_fit
from lmkit.counting.counts import NgramCounts
from lmkit.errors import DataError
from lmkit.ngrams import stored
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container, write_container
from lmkit.storage.kinds import COUNTS_KIND
from lmkit.storage.output import Output
from lmkit.text.special import BOS

_CLOSED = "closed_vocabulary"


def counts_header(counts: NgramCounts) -> dict[str, Any]:
    training = counts.totals | ({_CLOSED: True} if counts.is_closed else {})
    return {**stored.ngram_header(COUNTS_KIND, counts.vocabulary, counts.trie.sizes), "training": training}


def write_counts(counts: NgramCounts, output: Output, work: Workspace) -> None:
    arrays = {
        **stored.vocabulary_arrays(counts.vocabulary),
        **stored.trie_arrays(counts.trie, work),
        **stored.named_columns("count", counts.columns),
    }
    write_container(output, counts_header(counts), arrays, work)


def open_counts(container: Container) -> NgramCounts:
    if container.kind != COUNTS_KIND:
        raise DataError(
            f"{container.name}: this is a model, where text or counts are expected; give the text"
        )
    vocabulary = stored.read_vocabulary(container)
    trie = stored.read_trie(container, len(vocabulary))
    columns = stored.read_columns(container, "count", trie.sizes, "u4", "u8")
    training = container.header.get("training")
    is_closed = isinstance(training, dict) and _CLOSED in training
    return NgramCounts(vocabulary, trie, columns, is_closed=is_closed)


def _adds_up(counts: NgramCounts, k: int, work: Workspace) -> bool:
    level, above, own = counts.trie.levels[k], counts.columns[k - 1], counts.columns[k]

    def fit(span: tuple[int, int]) -> bool:
        bounds = level.first_child[span[0] : span[1] + 1]
        return (
            counts_fit(bounds, above[span[0] : span[1]], own)
            and BOS not in level.word[bounds[0] : bounds[-1]]
        )

    return above.dtype == own.dtype and all(work.stream(fit, level.spans(4 * work.grain, work)))


def read_counts(container: Container, work: Workspace) -> NgramCounts:
    """Open and check a counts file. Whoever reads counts reads all of them, so the check costs little."""
    counts = open_counts(container)
    container.verify(work)
    stored.check_ngrams(container, counts.vocabulary, counts.trie, work)
    if not counts.columns[0].any():
        raise container.damaged("all its counts are 0")
    for k in range(1, counts.trie.order):
        if not _adds_up(counts, k, work):
            raise container.damaged(f"the counts of the {k + 1}-grams do not fit those of the {k}-grams")
    return counts
