"""`ngram-count`: text or counts in, counts or ARPA out."""

import io
import re
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, cast

import numpy as np

from lmkit._core.arrays import Mask
from lmkit.cli.compat.common import refusal
from lmkit.cli.compat.srilm.arpa import write_listing
from lmkit.cli.compat.srilm.estimate import Method, estimated, replaced_counts
from lmkit.cli.compat.srilm.flags import COMMON, Flag, Flags, number, parse, path, show_help, whole
from lmkit.cli.compat.srilm.prune import pruned
from lmkit.cli.compat.srilm.running import report_memory, started
from lmkit.cli.compat.srilm.words import Words, whole_word, without_blank_lines
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import inputs_of
from lmkit.counting.collect import Counting, collect
from lmkit.counting.counts import NgramCounts
from lmkit.counting.stored import write_counts
from lmkit.errors import UsageError
from lmkit.formats.text_counts import TextCounts, write_text_counts
from lmkit.ngrams.columns import compress
from lmkit.runtime.memory import require_memory
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import Output, open_output
from lmkit.text.special import BOS, EOS, MARKS
from lmkit.text.vocabulary import VocabularyLimits
from lmkit.transforms.restrict import made_of

_BYTES_A_SORTED_LINE = 160
_METHODS = {
    "kndiscount": Flag(None, "Modified Kneser-Ney. The default is Good-Turing."),
    "ukndiscount": Flag(None, "Kneser-Ney with one discount."),
    "wbdiscount": Flag(None, "Witten-Bell."),
    "cdiscount": Flag(number, "Take this much from each count."),
    "addsmooth": Flag(number, "Add this much to each count."),
    "interpolate": Flag(None, "Add the lower order's probability to that of seen words too."),
}
FLAGS = {
    "text": Flag(path, "Count this text."),
    "text-has-weights": Flag(None, "Each line of the text starts with how often it occurs."),
    "read": Flag(path, "Read these counts."),
    "write": Flag(path, "Write the counts."),
    "sort": Flag(None, "Write the counts in the order of their bytes."),
    "lm": Flag(path, "Write the model, as ARPA."),
    **_METHODS,
    **{f"{name}N": Flag(flag.read, f"As -{name}, for order N alone.") for name, flag in _METHODS.items()},
    "kn-modify-counts-at-end": Flag(None, "Estimate Kneser-Ney's discounts from the raw counts."),
    "gtNmin": Flag(whole(0, 10**18), "The lowest count that is kept; by default 2 from order 3 on."),
    "gtNmax": Flag(whole(0, 10**6), "The highest count that Good-Turing discounts; by default 7."),
    **COMMON,
}


class _Marks:
    """Counts the sentences that have <s> or </s> themselves, where those are not to be added."""

    def __init__(self, flags: Flags) -> None:
        self._flags = {mark: flag for mark, flag in ((BOS, "no-sos"), (EOS, "no-eos")) if flag in flags}
        self._found = dict.fromkeys(self._flags, 0)
        self._n_lines = 0
        self._has_weights = "text-has-weights" in flags

    def seen(self, lines: bytes) -> bytes:
        for mark in self._flags:
            self._found[mark] += len(re.findall(whole_word(MARKS[mark]), lines))
        if self._flags:
            self._n_lines += len(re.findall(rb"(?m)^[ \t]*\S" + rb"+[ \t]+\S" * self._has_weights, lines))
        return lines

    def without_added(self, counts: NgramCounts, work: Workspace) -> NgramCounts:
        """Take out the n-grams with a mark that the text lacks."""
        is_typed = np.ones(len(counts.vocabulary), bool)
        for mark, found in self._found.items():
            if 0 < found < self._n_lines:
                cause = (
                    f"-{self._flags[mark]} for a text in which only some lines have {MARKS[mark].decode()}"
                )
                raise refusal(cause, "give it to all lines or to none")
            is_typed[mark] = found > 0
        if is_typed.all():
            return counts
        keep: list[Mask | None] = [None, *made_of(counts.trie, is_typed, work)[1:]]
        columns = [compress(column, mask, work) for column, mask in zip(counts.columns, keep, strict=True)]
        columns[0][~is_typed] = 0
        return NgramCounts(counts.vocabulary, counts.trie.select(keep, work), columns)


def _of_text(flags: Flags, how: Counting, words: Words, work: Workspace) -> NgramCounts:
    has_weights = "text-has-weights" in flags
    marks = _Marks(flags)
    reader = Reader(TextOptions(lines=True, line_counts=has_weights, keep_empty=not has_weights))

    def prepared(lines: bytes) -> bytes:
        return marks.seen(lines if has_weights else without_blank_lines(lines))

    with words.opened(flags["text"], prepared) as stream:
        counts, _ = collect(inputs_of(cast(Any, stream)), replace(how, reader=reader), work)
    return marks.without_added(counts, work)


def _counted(flags: Flags, words: Words, work: Workspace) -> NgramCounts:
    how = Counting(flags["order"], Reader(), VocabularyLimits(words.lexicon))
    counts = _of_text(flags, how, words, work) if "text" in flags else None
    if "read" not in flags:
        assert counts is not None
        return counts
    known = set(words.known or ())

    def limited(lines: bytes) -> bytes:
        if words.known is None or "limit-vocab" not in flags:
            return lines
        return b"\n".join(line if known.issuperset(line.split()[:-1]) else b"" for line in lines.split(b"\n"))

    with ExitStack() as stack:
        inputs: list[Any] = [stack.enter_context(words.opened(flags["read"], limited))]
        if counts is not None:
            inputs.append(stored := io.BytesIO())
            with open_output(stored) as output:
                write_counts(counts, output, work)
            stored.seek(0)
        else:
            how = replace(how, order=None)  # The orders that the file lacks stay empty.
        counts, _ = collect(inputs_of(inputs), replace(how, text_counts=TextCounts), work)
    return counts.truncated(flags["order"])


def _write(counts: NgramCounts, flags: Flags, words: Words, output: Output, work: Workspace) -> None:
    events, orders = words.events(counts.vocabulary), range(counts.trie.order)
    columns = [replaced_counts(counts, k, Method.of(flags, k + 1), events, work) for k in orders]
    written = NgramCounts(words.for_output(counts.vocabulary), counts.trie, columns)
    if "sort" not in flags:
        write_text_counts(written, output, work)
        return
    needed = _BYTES_A_SORTED_LINE * sum(counts.trie.sizes)
    require_memory(needed, "sorting the counts", "leave out -sort, and pipe them through `LC_ALL=C sort`")
    unsorted = io.BytesIO()
    with open_output(unsorted) as lines:
        write_text_counts(written, lines, work)
    unsorted.seek(0)
    output.write(b"".join(sorted(unsorted)))


def main(args: list[str]) -> None:
    if not args:  # Some recipes call it so to see whether it is installed, and need it to succeed.
        show_help(FLAGS)
        return
    flags = parse("ngram-count", args, FLAGS)
    for order in range(1, flags["order"] + 1):
        Method.of(flags, order)  # This refuses two methods for one order before any work.
    if "text" not in flags and "read" not in flags:
        raise UsageError("there is nothing to count; give -text FILE or -read FILE (see `ngram-count -help`)")
    if flags.keys().isdisjoint(("lm", "write", "write-vocab")):
        flags["write"] = "-"
    with started(flags, ("text", "read", "vocab"), ("lm", "write", "write-vocab")) as (outputs, work):
        words = Words(flags)
        counts = _counted(flags, words, work)
        if "write" in outputs:
            _write(counts, flags, words, outputs["write"], work)
        if "lm" in outputs:
            listing = estimated(counts, flags, words.events(counts.vocabulary), work)
            if flags.get("prune"):
                listing = pruned(listing, flags["prune"], flags["minprune"], None, work)
            write_listing(listing, flags["order"], words, outputs["lm"], work)
        if "write-vocab" in outputs:
            words.write(counts.vocabulary, outputs["write-vocab"])
        report_memory(flags)
