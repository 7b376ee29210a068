"""`lmplz`: text in, interpolated modified Kneser-Ney out, as ARPA."""

import argparse
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from lmkit._core.arrays import Array, Doubles, Unsigned
from lmkit._core.lexicon import Lexicon
from lmkit.api.model import Model
from lmkit.cli.compat import common
from lmkit.cli.compat.common import Abort, Parser, refusal, say
from lmkit.cli.compat.escapes import Escapes
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import inputs_of
from lmkit.counting.collect import Counting, collect
from lmkit.errors import UsageError
from lmkit.estimators.base import Job
from lmkit.estimators.count_pruning import Kept
from lmkit.estimators.kneser_ney import ModifiedKneserNey
from lmkit.estimators.training import Training
from lmkit.formats.opening import OpenModel
from lmkit.runtime.bounded import limit_for
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import open_output
from lmkit.storage.streams import open_stream
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import UNK, lexicon_of
from lmkit.transforms.restrict import listed_words, made_of

_MARK = re.compile(rb"<(?<![^ \t\n\r\0]<)(?:/?s|unk)>(?![^ \t\n\r\0])")
_BOOLEANS = {
    **dict.fromkeys(("1", "true", "yes", "on", ""), True),
    **dict.fromkeys(("0", "false", "no", "off"), False),
}
_FALLBACK = [0.5, 1.0, 1.5]
_TUNING = "Accepted. It tunes KenLM's sort, and changes no result."


@dataclass(frozen=True)
class _Estimator(ModifiedKneserNey):
    fallback: Sequence[float] | None = None
    listed: Lexicon | None = None
    interpolate_unigrams: bool = True

    def lower_probs(self, job: Job, k: int, lower: Array) -> Array:
        """Without interpolation, all that the unigrams' discounts take goes to <unk>."""
        probs = super().lower_probs(job, k, lower)
        if k == 0 and not self.interpolate_unigrams:
            probs[:] = 0
            probs[UNK] = 1
        return probs

    def kept(self, job: Job) -> Kept:
        keep = super().kept(job)
        if self.listed is None:
            return keep
        allowed = made_of(job.counts.trie, listed_words(job.counts.vocabulary, self.listed), job.work)
        return [ours if theirs is None else ours & theirs for ours, theirs in zip(allowed, keep, strict=True)]

    def choose_discounts(self, job: Job, counts: list[Unsigned]) -> list[Doubles | None]:
        chosen = super().choose_discounts(job, counts)
        for k in [k for k, discounts in enumerate(chosen) if discounts is None]:
            if self.fallback is None:
                raise Abort(
                    f"the {k + 1}-grams give no valid Kneser-Ney discounts, as is usual with little or "
                    "repeated text; add --discount_fallback"
                )
            chosen[k] = np.array(self.fallback)
            say(f"Substituting fallback discounts for order {k}: {_discounts(self.fallback)}")
        return chosen


def _discounts(values: Sequence[float]) -> str:
    return "D1={:g} D2={:g} D3+={:g}".format(*values)


def _boolean(text: str) -> bool:
    if text.lower() not in _BOOLEANS:
        raise argparse.ArgumentTypeError(f"{text!r} is not 0 or 1")
    return _BOOLEANS[text.lower()]


class _Once(argparse.Action):
    """KenLM refuses a second value for a flag."""

    is_given = False

    def __call__(self, parser: Any, flags: Any, value: Any, flag: str | None = None) -> None:
        if self.is_given:
            parser.error(f"{flag} is given twice")
        self.is_given = True
        setattr(flags, self.dest, value)


def _parser() -> Parser:
    parser = Parser("lmplz", description="Estimate a modified Kneser-Ney model, as KenLM does, with lmkit.")
    add = partial(parser.add_argument, action=_Once)
    add_list = partial(parser.add_argument, action="extend")
    add("-o", "--order", type=int, required=True, help="The order of the model.")
    add("--text", default="-", help="Read this file, not standard input.")
    add("--arpa", default="-", help="Write this file, not standard output.")
    add_list("--prune", type=int, nargs="+", default=[], help="Drop n-grams seen at most so often, by order.")
    add("--limit_vocab_file", help="Drop the n-grams with words that this file lacks.")
    add_list("--discount_fallback", type=float, nargs="*", help="Use these where discounts fail: 0.5 1 1.5.")
    add("--skip_symbols", action="store_true", help="Read <s>, </s> and <unk> as whitespace.")
    add("--verbose_header", action="store_true", help="Start the ARPA file with three comments.")
    add("-S", "--memory", type=common.memory, help="A cap on the memory, such as 4G or 80%%.")
    add("-T", "--temp_prefix", type=common.folder, help="Where temporary files go.")
    add(
        "--interpolate_unigrams",
        type=_boolean,
        nargs="?",
        const=True,
        default=True,
        help="With 0, <unk> gets all that the unigrams' discounts take.",
    )
    add("--vocab_pad", type=int, default=0, help="Only 0 is supported.")
    for flag in ("--minimum_block", "--sort_block"):
        add(flag, type=common.size, help=_TUNING)
    for flag in ("--block_count", "--vocab_estimate"):
        add(flag, type=int, help=_TUNING)
    parser.refuse("--intermediate", "to interpolate models, write ARPA and use `lmkit mix`", nargs="?")
    parser.refuse("--renumber", "leave it out, since it changes only the order of the lines")
    parser.refuse("--collapse_values", "leave it out, which gives sentences the same probabilities")
    return parser


def _flags(args: list[str]) -> argparse.Namespace:
    """Read the flags as Boost does: a list may go on after `--flag=value`, and stray words are ignored."""
    parser = _parser()
    if not args:
        parser.print_help()
    words = []
    for arg in args:
        flag, _, value = arg.partition("=")
        is_joined = flag.startswith("--") and value and not value.startswith("-")
        words += [flag, value] if is_joined else [arg]
    flags, strays = parser.parse_known_args(words)
    for stray in filter(None, strays):
        if stray.startswith("-") and stray not in ("-", "--"):
            parser.error(f"{stray} is no flag")
        log.warning("%r belongs to no flag, and is ignored as in KenLM; name the text with --text", stray)
    return flags


def _fallback(given: list[float] | None) -> list[float] | None:
    if not given:
        return None if given is None else _FALLBACK
    values = (given + given[-1:] * 2)[:3]
    if len(given) > 3 or not all(0 < value <= count for count, value in enumerate(values, 1)):
        raise UsageError("--discount_fallback takes up to three discounts above 0, of at most 1, 2 and 3")
    return values


def _without_marks(skip: bool, name: str, lines: bytes) -> bytes:
    if skip:
        return _MARK.sub(b" ", lines)
    if found := _MARK.search(lines):
        raise Abort(f"{name}: the text has {found[0].decode()}; add --skip_symbols to read it as whitespace")
    return lines


def _statistics(info: dict[str, Any]) -> Iterator[str]:
    totals = info.get("ngrams_before_pruning", info["ngrams"])
    yield f"Unigram tokens {info['words']} types {totals[0]}"
    yield "Statistics:"
    for n, (size, total, discounts) in enumerate(
        zip(info["ngrams"], totals, info["discounts"], strict=True), 1
    ):
        yield f"{n} {size if size == total else f'{size}/{total}'} {_discounts(discounts)}"


def _train(flags: argparse.Namespace) -> None:
    how = Counting(flags.order, Reader(TextOptions(keep_empty=True)))
    fallback = _fallback(flags.discount_fallback)
    listed = lexicon_of(common.words_of(flags.limit_vocab_file)) if flags.limit_vocab_file else None
    estimator = _Estimator(
        flags.prune, fallback=fallback, listed=listed, interpolate_unigrams=flags.interpolate_unigrams
    )
    estimator.check_order(flags.order)
    escapes = Escapes()
    with open_output(flags.arpa, [flags.text], verbatim=True) as output, open_stream(flags.text) as stream:

        def rewrite(lines: bytes) -> bytes:
            return escapes.applied(_without_marks(flags.skip_symbols, stream.name, lines))

        inputs = inputs_of(cast(Any, common.rewritten(stream, rewrite, plain_text=True)))
        with Workspace() as work:
            counts, _ = collect(inputs, how, work, False)
            vocabulary = replace(counts.vocabulary, lexicon=escapes.undone(counts.vocabulary.lexicon))
            counts = replace(counts, vocabulary=vocabulary)
            model = Model(OpenModel(Training("mkn", estimator).finish(counts, None, None, how.reader, work)))
        say(*_statistics(info := model.info()))
        if flags.verbose_header:
            comments = f"Input file: {stream.name}", f"Token count: {info['words']}"
            for comment in (*comments, "Smoothing: Modified Kneser-Ney"):
                output.write(encode_sentence("# " + comment.replace("\n", " ") + "\n"))
        model.save_arpa(output)


def main(args: list[str]) -> None:
    flags = _flags(args)
    if flags.vocab_pad:
        raise refusal("--vocab_pad", "to compare models, give `lmkit train-mkn` the same --vocab for each")
    try:
        with limit_for(flags.memory, flags.temp_prefix).applied():
            _train(flags)
    except Abort as error:
        error.exit()
