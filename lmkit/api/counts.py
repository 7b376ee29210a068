"""Counting, from Python."""

import io
from collections.abc import Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, cast

from lmkit.api.options import CountingOptions, CountKeywords
from lmkit.corpus.sources import Input, Source, inputs_of
from lmkit.corpus.unknown import phrase_ids
from lmkit.counting.collect import collect
from lmkit.counting.counts import NgramCounts
from lmkit.counting.stored import counts_header, open_counts, write_counts
from lmkit.errors import UsageError
from lmkit.ngrams.stored import describe_header
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.messages import log, plural
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.storage.output import Target, open_output
from lmkit.storage.streams import Path, open_stream
from lmkit.text.sentences import Sentence
from lmkit.text.special import UNK

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Counts:
    """The n-gram counts of a corpus, as `lmkit.count` returns them, to save or to train from.

    >>> counts = lmkit.count(["to be or not to be"], order=2)
    >>> lmkit.train(counts, "wb").order
    2
    """

    def __init__(self, _counts: NgramCounts, _work: Workspace | None = None) -> None:
        if not isinstance(_counts, NgramCounts) or _work is None:
            raise UsageError("Counts are not made directly; lmkit.count reads texts and counts files")
        self._counts = _counts
        self._threads = _work.wanted_threads

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return self._counts.trie.order

    def info(self) -> dict[str, Any]:
        """Return what `lmkit info --json` prints.

        >>> counts = lmkit.count(["to be or not to be"], order=2)
        >>> counts.info()["sentences"]
        1
        """
        return describe_header(counts_header(self._counts), self._counts.vocabulary.tokenizer)

    def top(self, count: int = 10, order: int | None = None) -> list[tuple[str, int]]:
        """Return the most frequent n-grams of one order with their counts; all of them for 0.

        The default order is the highest. <s> and </s> are words here, and spaces separate the words.

        >>> lmkit.count(["to be or not to be"], order=2).top(1)
        [('to be', 2)]
        """
        from lmkit.counting.frequent import frequent_ngrams

        order = self.order if order is None else order
        check_integer("count", count, 0)
        check_integer("order", order, 1, self.order)
        with Workspace(self._threads) as work:
            return list(chain.from_iterable(frequent_ngrams(self._counts, order, int(count), work)))

    def frequency(self, phrase: Sentence) -> int:
        """Return how often a phrase occurs. It may start with <s> and end with </s>.

        >>> lmkit.count(["to be or not to be"], order=2).frequency("to be")
        2
        """
        ids, has_new_word = phrase_ids(phrase, self._counts.vocabulary)
        if not 0 < len(ids) <= self.order:
            raise UsageError(
                f"the phrase has {plural(len(ids), 'token')}, and the counts are of order {self.order}; "
                f"give from 1 to {self.order}"
            )
        if has_new_word:
            if self._counts.columns[0][UNK]:
                log.warning(
                    "a word of the phrase is outside the vocabulary; it may have been counted as <unk>"
                )
            return 0
        node = int(self._counts.trie.locate(ids[:, None])[0])
        return int(self._counts.columns[len(ids) - 1][node]) if node >= 0 else 0

    def save(self, path: Target, *, text: bool = False) -> None:
        """Write a binary counts file, or with `text` SRILM's `words<TAB>count` lines.

        >>> counts = lmkit.count(["to be or not to be"], order=2)
        >>> counts.save("hamlet.counts")
        >>> lmkit.train("hamlet.counts", "wb").order
        2
        """
        from lmkit.formats.text_counts import write_text_counts

        with open_output(path) as output, Workspace(self._threads) as work:
            (write_text_counts if text else write_counts)(self._counts, output, work)

    def _as_file(self) -> io.BytesIO:
        file = io.BytesIO()
        self.save(file)
        file.seek(0)
        return file

    def __reduce__(self) -> tuple[Any, ...]:
        return _recount, (self._as_file().getvalue(), self._threads)


def _recount(data: bytes, threads: int) -> Counts:
    """Unpickle counts. Users' pickles name this function."""
    with Workspace(threads) as work, open_stream(io.BytesIO(data)) as stream:
        return Counts(open_counts(Container.read(stream)), work)


CountsSource = Source | Counts | Sequence[Counts | Path]


def counting_inputs(source: CountsSource) -> list[Input]:
    """List the inputs of a source, among which there may be `Counts`."""
    if isinstance(source, Counts):
        return [source._as_file()]
    if isinstance(source, (list, tuple)) and Counts in map(type, source):
        return [one for item in source for one in counting_inputs(cast(CountsSource, item))]
    return inputs_of(cast(Source, source))


def count(source: CountsSource, order: int | None = None, **options: "Unpack[CountKeywords]") -> Counts:
    """Count the n-grams of texts, and add those of counts files.

    >>> lmkit.count(["to be or not to be"], order=2).frequency("to be")
    2

    Args:
        source: A path, paths, a file object, an iterable of sentences, or one or more `Counts`.
        order: The longest n-grams to count. The default is the order of the counts files, or else 3.
        **options: Any of the following.
            vocab: A file of words, or an iterable of them. Other words become <unk>.
            min_count: Words that occur less often become <unk>.
            max_vocab: Only this many of the most frequent words are kept.
            chars: Tokens are characters, and a space is the token <space>.
            unk: The spelling of the unknown word, in text and in output.
            keep_empty: Blank lines count as sentences.
            encoding: The encoding of the text, if it is not UTF-8 and has no byte-order mark.
            field: The text is this key of JSON Lines, or this column of Parquet, CSV, TSV or an Arrow table.
            separator: The separator of a table, if its first rows do not show it.
            lines: Each line is text, although the file is JSON Lines or is named .csv or .tsv.
            line_counts: Each line starts with how often it occurs, as `uniq -c` writes it.
            split_sentences: The text is prose, whose lines are joined and then split into sentences.
            language: The language of that prose, such as "de". The default is English.
            skip_id: The first word of a line is an utterance id.
            skip_bad: Report the records that cannot be read, and go on.
            normalize: Steps such as "nfkc,lower", or the presets "speech", "ccnet" and "datatrove".
            tokenizer: A SentencePiece model or a tokenizer.json: a path, or the library's object.
            ids: The files hold token ids: "npy", "uint16" or "uint32". Arrays and lists need no option.
            eos_id: The token id that ends a sentence. The default is that of the tokenizer.
            counts: The files hold `words<TAB>count` lines instead of sentences.
            threads: How many threads to use. The default is the cores that the process may use.
            memory: A cap on the whole process, in bytes or as "2G" or "50%". What does not fit goes to
                temporary files. The default is 80% of the memory that is free.
            temp_dir: The folder of those files. The default is $TMPDIR, or else /var/tmp.
    """
    shared, inputs = CountingOptions.of("count", options), counting_inputs(source)
    with shared.workspace() as work:
        return Counts(collect(inputs, shared.counting(order, inputs), work)[0], work)
