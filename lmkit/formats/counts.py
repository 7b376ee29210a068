"""Counts in the binary container."""

from typing import Any

from lmkit.counting.counts import NgramCounts
from lmkit.errors import DataError
from lmkit.formats import ngrams
from lmkit.formats.container import Container, write_container
from lmkit.formats.output import Output
from lmkit.runtime.workspace import Workspace

KIND = "counts"


def counts_header(counts: NgramCounts) -> dict[str, Any]:
    return {**ngrams.ngram_header(KIND, counts.vocabulary, counts.trie), "training": counts.totals}


def write_counts(counts: NgramCounts, output: Output, work: Workspace) -> None:
    arrays = {
        **ngrams.vocabulary_arrays(counts.vocabulary),
        **ngrams.trie_arrays(counts.trie, work),
        **ngrams.named_columns("count", counts.columns),
    }
    write_container(output, counts_header(counts), arrays, work)


def open_counts(container: Container) -> NgramCounts:
    if container.kind != KIND:
        raise DataError(
            f"{container.name}: this is a model, where text or counts are expected; give the text"
        )
    vocabulary = ngrams.read_vocabulary(container)
    trie = ngrams.read_trie(container, len(vocabulary))
    return NgramCounts(vocabulary, trie, ngrams.read_columns(container, "count", trie.sizes, "u4", "u8"))


def read_counts(container: Container, work: Workspace) -> NgramCounts:
    """Open and check a counts file. Whoever reads counts reads all of them, so the check costs little."""
    counts = open_counts(container)
    container.verify(work)
    ngrams.check_ngrams(container, counts.vocabulary, counts.trie, work)
    return counts
