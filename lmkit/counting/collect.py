"""From any mix of texts and counts files to one set of counts."""

from dataclasses import dataclass

import numpy as np

from lmkit.corpus.decoding import kind_of
from lmkit.corpus.reader import Reader, no_text
from lmkit.corpus.sources import Input, Sentences
from lmkit.corpus.streams import Kind, Stream
from lmkit.corpus.tokens import Corpus, TokenStore
from lmkit.corpus.vocabulary import UNK, TextSettings, Vocabulary, VocabularyLimits, choose_words
from lmkit.counting.counts import NgramCounts
from lmkit.counting.merge import merge_counts
from lmkit.counting.sort import count_ngrams
from lmkit.errors import DataError, UsageError
from lmkit.formats.container import Container
from lmkit.formats.counts import read_counts
from lmkit.formats.text_counts import read_text_counts
from lmkit.runtime.limits import DEFAULT_ORDER, MAX_ORDER, check_integer
from lmkit.runtime.workspace import Workspace


@dataclass(frozen=True)
class Counting:
    """What to count, and how the inputs are read."""

    order: int | None  # None: that of the counts files, or DEFAULT_ORDER
    settings: TextSettings
    limits: VocabularyLimits
    reader: Reader
    text_counts: bool = False  # the inputs that are not binary hold `words<TAB>count` lines

    def __post_init__(self) -> None:
        if self.order is not None:
            check_integer("order", self.order, 1, MAX_ORDER)


def _agreed_order(order: int | None, files: list[tuple[str, NgramCounts]]) -> int:
    if order is None:
        order = max((counts.trie.order for _, counts in files), default=DEFAULT_ORDER)
    for name, counts in files:
        if counts.trie.order < order:
            raise DataError(
                f"{name}: the counts are of order {counts.trie.order}, too low for order {order}; "
                f"count again with -n {order}, or give -n {counts.trie.order}"
            )
    return int(order)


def _agreed_settings(
    given: TextSettings, files: list[tuple[str, NgramCounts]], has_text: bool
) -> TextSettings:
    """Counts files remember their settings, so these need not be given again unless there is text too."""
    settings = (
        files[0][1].vocabulary.settings if files and not has_text and given == TextSettings() else given
    )
    for name, counts in files:
        own = counts.vocabulary.settings
        if own != settings:
            flags = f"{'with' if own.chars else 'without'} --chars and with --unk {own.unk}"
            raise DataError(f"{name}: these counts were made {flags}; use the same for every input")
    return settings


def collect(
    inputs: list[Input], how: Counting, work: Workspace, needs_text: bool = False
) -> tuple[NgramCounts, Corpus | None]:
    """Return the counts of all inputs, and with `needs_text` the text itself."""
    if how.text_counts and any(isinstance(item, Sentences) for item in inputs):
        raise UsageError("text counts are read from files; give a path or a file object")
    files: list[tuple[str, NgramCounts]] = []

    def take_counts(stream: Stream) -> bool:
        if kind_of(stream, how.reader.encoding) is Kind.LMKIT:
            counts = read_counts(Container.read(stream), work)
        elif how.text_counts:
            counts = read_text_counts(stream, how.settings, how.reader.encoding, work)
        else:
            return False
        if needs_text:
            raise DataError(
                f"{stream.name}: counts have lost the documents that this method needs; give the text"
            )
        files.append((stream.name, counts))
        _agreed_order(how.order, files)
        return True

    store = TokenStore(how.settings, work)
    blocks = how.reader.blocks(inputs, how.settings.chars, cut_lines=True, divert=take_counts)
    store.read(blocks, how.reader, documents=needs_text)
    if not store.size and not files:
        raise no_text(inputs)
    order = _agreed_order(how.order, files)
    settings = _agreed_settings(how.settings, files, store.size > 0)

    seen, frequencies = store.pool_words()
    pooled = [seen.translate(counts.vocabulary.lexicon, UNK) for _, counts in files]
    frequencies = np.pad(frequencies, (0, len(seen) - len(frequencies)))
    for ids, (_, counts) in zip(pooled, files, strict=True):
        frequencies[ids] += counts.columns[0]
    lexicon, new_ids = choose_words(seen, frequencies, how.limits)
    vocabulary, same_ids = Vocabulary(lexicon, settings), np.arange(len(lexicon), dtype=np.uint32)

    parts = []
    for ids, (_, counts) in zip(pooled, files, strict=True):
        counts = counts.truncated(order)
        parts.append((counts.trie, counts.columns, new_ids[ids]))
    corpus = store.finish(vocabulary, new_ids)
    if store.size:
        parts.append((*count_ngrams(corpus.ids, len(lexicon), order, work), same_ids))
    if len(parts) == 1 and np.array_equal(parts[0][2], same_ids):
        trie, columns, _ = parts[0]
    else:
        trie, columns = merge_counts(parts, len(lexicon))
    return NgramCounts(vocabulary, trie, columns), corpus if needs_text else None
