"""`build_binary`: ARPA in, a KenLM binary out."""

import argparse
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from lmkit.cli.compat import common
from lmkit.cli.compat.common import Abort, Parser, say
from lmkit.errors import DataError, Error, UsageError
from lmkit.formats.kenlm import layout
from lmkit.formats.kenlm.layout import Layout, Settings
from lmkit.formats.kenlm.writer import trie_type, write_kenlm
from lmkit.formats.opening import OpenModel, open_model
from lmkit.models.backoff import BackoffModel
from lmkit.models.zeros import GIVEN_AS_ABSENT, LOG_ABSENT
from lmkit.runtime.bounded import limit_for
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scoring
from lmkit.scoring.export import export
from lmkit.storage.output import Output, open_output
from lmkit.storage.streams import open_stream
from lmkit.text.special import BOS, EOS, MARKS, UNK

_POSITIVE = re.compile(rb"\n\+?[0.]*[1-9][0-9.]*(?:[eE][-+]?[0-9]+)?(?=\t)")
_ESTIMATES = {
    "probing {} assuming -p {p:g}": Settings(),
    "probing {} assuming -r models -p {p:g}": Settings(layout.REST_PROBING),
    "trie    {} without quantization": Settings(layout.TRIE),
    "trie    {} assuming -q {q} -b {b} quantization ": Settings(layout.QUANTIZED_TRIE),
    "trie    {} assuming -a {a} array pointer compression": Settings(layout.ARRAY_TRIE),
    "trie    {} assuming -a {a} -q {q} -b {b} array pointer compression and quantization": Settings(
        layout.QUANTIZED_ARRAY_TRIE
    ),
}


def _bits(text: str) -> int:
    """KenLM keeps the lowest byte, so that -a 256 is -a 0."""
    return int(text) % 256


def _megabytes(text: str) -> int:
    return common.memory(f"{int(text)}M")


def _parser() -> Parser:
    parser = Parser(
        "build_binary",
        usage="%(prog)s [FLAG...] [probing|trie] MODEL.arpa [OUTPUT]",
        description="Write a KenLM binary, with lmkit. Without OUTPUT, print the size of each type.",
    )
    add = parser.add_argument
    add("words", nargs="+", help=argparse.SUPPRESS)
    add("-u", type=float, default=LOG_ABSENT, help="The log10 probability of <unk>, if the model lacks it.")
    add("-s", action="store_true", help="Allow a model without <s> or </s>.")
    add("-i", action="store_true", help="Read a positive log probability as 0.")
    add("-v", action="store_true", help="Leave out the word list.")
    add("-p", type=float, default=layout.DEFAULT_MULTIPLIER, help="A probing table's slots for each entry.")
    add("-q", type=_bits, help="Quantise a trie's probabilities to so many bits.")
    add("-b", type=_bits, help="The bits for its back-offs; the default is -q.")
    add("-a", type=_bits, help="Compress a trie's pointers by up to so many bits; 255 saves the most.")
    add("-S", type=common.memory, help="A cap on the memory, such as 4G or 80%%.")
    add("-m", dest="S", type=_megabytes, help="The same in megabytes.")
    add("-T", "-t", type=common.folder, help="Where temporary files go.")
    add("-w", choices=["mmap", "after"], help="Accepted. It says how KenLM writes, and changes no result.")
    parser.refuse("-r", "leave it out: rest costs change no sentence's score", nargs="?")
    return parser


def _settings(flags: argparse.Namespace, structure: str) -> Settings:
    if flags.b is not None and flags.q is None:
        raise Abort("-b needs -q")
    prob_bits, backoff_bits = (
        (0, 0) if flags.q is None else (flags.q, flags.q if flags.b is None else flags.b)
    )
    if flags.q is not None and not (
        0 < prob_bits <= layout.MAX_CODE_BITS and 1 < backoff_bits <= layout.MAX_CODE_BITS
    ):
        raise UsageError(f"-q is from 1 to {layout.MAX_CODE_BITS}, and -b from 2")
    if not 1 < flags.p < 1000:
        raise UsageError("-p is above 1 and below 1000")
    if structure == "probing" and flags.q is not None:
        raise UsageError("only a trie can be quantised; give the type trie")
    kind = layout.PROBING if structure == "probing" else trie_type(flags.q is not None, flags.a is not None)
    return Settings(kind, float(np.float32(flags.p)), prob_bits, backoff_bits, flags.a or 0, not flags.v)


def _estimates(counts: list[int], given: Settings) -> Iterator[str]:
    q = given.prob_bits or 8
    b = given.backoff_bits or 8
    a = given.pointer_limit if given.type in (layout.ARRAY_TRIE, layout.QUANTIZED_ARRAY_TRIE) else 22
    sizes = []
    for settings in _ESTIMATES.values():
        settings = replace(
            settings, multiplier=given.multiplier, prob_bits=q, backoff_bits=b, pointer_limit=a
        )
        parts = Layout(settings, counts if counts[1:] else [*counts, 0])
        sizes.append(parts.end - parts.word_count.start)
    power = sum(min(sizes) >= 10 << 10 * n for n in (1, 2, 3))
    sizes = [size >> 10 * power for size in sizes]
    width = max(2, len(str(max(sizes))))
    yield "Memory estimate for binary LM:"
    yield "type    " + ["B", "kB", "MB", "GB"][power].rjust(width)
    for line, size in zip(_ESTIMATES, sizes, strict=True):
        yield line.format(str(size).rjust(width), p=given.multiplier, q=q, b=b, a=a)


def _write(
    flags: argparse.Namespace, settings: Settings, model: BackoffModel, output: Output, work: Workspace
) -> None:
    """KenLM scores a sentence mark that the model lacks as <unk>."""
    unigrams = model.log_probs[0].copy()
    is_absent = (unigrams[: len(MARKS)] == LOG_ABSENT) & (GIVEN_AS_ABSENT not in model.training)
    if is_absent[UNK]:
        unigrams[UNK] = flags.u
    for mark in (BOS, EOS):
        if is_absent[mark] and not flags.s:
            raise DataError(f"the model lacks {MARKS[mark].decode()}; add -s to allow that")
        if is_absent[mark]:
            unigrams[mark] = unigrams[UNK]
    model.log_probs = [unigrams, *model.log_probs[1:]]
    write_kenlm(settings, model, output, work)


def _load(path: str, flags: argparse.Namespace) -> OpenModel:
    if not flags.i:
        return open_model(path)
    with open_stream(path) as stream:
        mended = common.rewritten(stream, lambda lines: _POSITIVE.sub(b"\n0", b"\n" + lines)[1:])
        return open_model(cast(Any, mended))


def _build(flags: argparse.Namespace, structure: str, source: str, target: str | None = None) -> None:
    if structure not in ("probing", "trie"):
        raise UsageError(f"the type is probing or trie, not {structure!r}")
    if target is None:
        say(*_estimates(_load(source, flags).predictor.sizes, _settings(flags, "trie")))
        return
    settings = _settings(flags, structure)
    with open_output(target, [source], verbatim=True) as output:
        say(f"Reading {source}")
        export(Scoring.of(_load(source, flags)), partial(_write, flags, settings), output)
    say("SUCCESS")


def main(args: list[str]) -> None:
    flags = _parser().read(args, "a:b:him:p:q:r:sS:t:T:u:vw:")
    if len(flags.words) > 3:
        raise UsageError("give a type, a model and an output at most (see `build_binary -h`)")
    if flags.words[0] != "trie":  # KenLM needs no temporary files then, so their folder need not exist.
        flags.T = flags.T if flags.T and os.path.isdir(flags.T) else None
    try:
        with limit_for(flags.S, flags.T).applied():
            _build(flags, *(flags.words if len(flags.words) == 3 else ["probing", *flags.words]))
    except Abort as error:
        error.exit()
    except Error as error:
        common.fail(error, "ERROR")
