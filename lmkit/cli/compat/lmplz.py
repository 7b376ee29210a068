"""`lmplz`: text in, interpolated modified Kneser-Ney out, as ARPA."""

import argparse
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from lmkit._core.arrays import Doubles, Unsigned
from lmkit._core.lexicon import Lexicon
from lmkit.api.training import Training
from lmkit.cli.compat import common
from lmkit.cli.compat.common import Abort, Parser, refusal, say
from lmkit.counting.collect import collect
from lmkit.errors import UsageError
from lmkit.estimators.base import Job
from lmkit.estimators.count_pruning import Kept
from lmkit.estimators.kneser_ney import ModifiedKneserNey
from lmkit.runtime.bounded import memory_limit
from lmkit.runtime.defaults import DEFAULT_SEED
from lmkit.runtime.messages import log
from lmkit.storage.output import open_output
from lmkit.storage.streams import open_stream
from lmkit.text.sources import encode_sentence, inputs_of
from lmkit.transforms.restrict import listed_words, made_of

_MARK = re.compile(rb"<(?<![^\s\0]<)(?:/?s|unk)>(?![^\s\0])")
_FALLBACK = [0.5, 1.0, 1.5]
_TUNING = "Accepted. It tunes KenLM's sort, and changes no result."


@dataclass(frozen=True)
class _Estimator(ModifiedKneserNey):
    fallback: Sequence[float] | None = None
    listed: Lexicon | None = None

    def kept(self, job: Job) -> Kept:
        keep = super().kept(job)
        if self.listed is None:
            return keep
        allowed = made_of(job.counts.trie, listed_words(job.counts.vocabulary, self.listed), job.work)
        return [ours if theirs is None else ours & theirs for ours, theirs in zip(allowed, keep, strict=True)]

    def _choose_discounts(self, job: Job, counts: list[Unsigned]) -> list[Doubles | None]:
        chosen = super()._choose_discounts(job, counts)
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


def _parser() -> Parser:
    parser = Parser("lmplz", description="Estimate a modified Kneser-Ney model, as KenLM does, with lmkit.")
    add = parser.add_argument
    add("-o", "--order", type=int, required=True, help="The order of the model.")
    add("--text", default="-", help="Read this file, not standard input.")
    add("--arpa", default="-", help="Write this file, not standard output.")
    add("--prune", type=int, nargs="+", default=[], help="Drop n-grams seen at most so often, by order.")
    add("--limit_vocab_file", help="Drop the n-grams with words that this file lacks.")
    add("--discount_fallback", type=float, nargs="*", help="Use these where discounts fail: 0.5 1 1.5.")
    add("--skip_symbols", action="store_true", help="Read <s>, </s> and <unk> as whitespace.")
    add("--verbose_header", action="store_true", help="Start the ARPA file with three comments.")
    add("-S", "--memory", type=common.memory, help="A cap on the memory, such as 4G or 80%%.")
    add("-T", "--temp_prefix", type=common.folder, help="Where temporary files go.")
    add("--interpolate_unigrams", nargs="?", const="1", default="1", help="Only 1 is supported.")
    add("--vocab_pad", type=int, default=0, help="Only 0 is supported.")
    for flag in ("--minimum_block", "--sort_block"):
        add(flag, type=common.size, help=_TUNING)
    for flag in ("--block_count", "--vocab_estimate"):
        add(flag, type=int, help=_TUNING)
    parser.refuse("--intermediate", "to interpolate models, write ARPA and use `lmkit mix`", nargs="?")
    parser.refuse("--renumber", "leave it out, since it changes only the order of the lines")
    parser.refuse("--collapse_values", "leave it out, which gives sentences the same probabilities")
    return parser


def _fallback(given: list[float] | None) -> list[float] | None:
    if not given:
        return None if given is None else _FALLBACK
    values = (given + given[-1:] * 2)[:3]
    if len(given) > 3 or not all(0 < value <= count for count, value in enumerate(values, 1)):
        raise UsageError("--discount_fallback takes up to three discounts above 0, of at most 1, 2 and 3")
    return values


def _without_marks(skip: bool, name: str, warned: list[bool], lines: bytes) -> bytes:
    if (b"\f" in lines or b"\v" in lines) and not warned:
        log.warning("%s: form feeds and vertical tabs part words here; KenLM keeps them within words", name)
        warned.append(True)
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
    training = Training.of("mkn", flags.order, DEFAULT_SEED, {"keep_empty": True, "prune": flags.prune})
    fallback = _fallback(flags.discount_fallback)
    listed = None if flags.limit_vocab_file is None else common.words_of(flags.limit_vocab_file)
    training = replace(training, estimator=_Estimator(flags.prune, fallback=fallback, listed=listed))
    with open_output(flags.arpa, [flags.text]) as output, open_stream(flags.text) as stream:
        rewrite = partial(_without_marks, flags.skip_symbols, stream.name, [])
        inputs = inputs_of(cast(Any, common.rewritten(stream, rewrite, plain_text=True)))
        how = training.shared.counting(flags.order, inputs)
        with training.shared.workspace() as work:
            model = training.finish(*collect(inputs, how, work, False), None, how.reader, work)
        say(*_statistics(info := model.info()))
        if flags.verbose_header:
            comments = f"Input file: {stream.name}", f"Token count: {info['words']}"
            for comment in (*comments, "Smoothing: Modified Kneser-Ney"):
                output.write(encode_sentence("# " + comment.replace("\n", " ") + "\n"))
        model.save_arpa(output)


def main(args: list[str]) -> None:
    flags = _parser().read(args)
    if flags.interpolate_unigrams.lower() not in ("1", "true", "yes", "on"):
        raise refusal(f"--interpolate_unigrams {flags.interpolate_unigrams}", "leave it out")
    if flags.vocab_pad:
        raise refusal("--vocab_pad", "to compare models, give `lmkit train-mkn` the same --vocab for each")
    try:
        with memory_limit(flags.memory, flags.temp_prefix):
            _train(flags)
    except Abort as error:
        error.exit()
