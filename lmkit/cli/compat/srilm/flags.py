"""Flags as SRILM's programs take them: one hyphen, the whole name, and any value in the next argument."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import click

from lmkit.cli.compat.common import refusal, say
from lmkit.errors import UsageError
from lmkit.runtime.arguments import NUMBER
from lmkit.runtime.defaults import DEFAULT_ORDER, DEFAULT_UNK
from lmkit.runtime.limits import MAX_ORDER
from lmkit.runtime.version import VERSION

Flags = dict[str, Any]  # by name, without the hyphen; a switch that was not given is absent

_REMEDIES = {
    "maxent": "use -kndiscount -interpolate; for a Kaldi recipe, unset LIBLBFGS in tools/env.sh",
    "bayes": "`lmkit mix --exact` makes the exact mixture",
    "write-bin-lm": "write ARPA with -write-lm",
    "write-binary-lm": "leave it out, which writes ARPA",
    "float-counts": "use whole counts",
}


class Flag(NamedTuple):
    """An N in a flag's name stands for a digit from 1 to 9."""

    read: Callable[[str], Any] | None  # None for a switch. It raises ValueError with what it wants.
    help: str


def path(text: str) -> str:
    return text


def word(text: str) -> str:
    if text.split() != [text] or text in ("<s>", "</s>") or re.fullmatch(NUMBER, text):
        raise ValueError("one word other than <s>, </s> or a number")
    return text


def whole(low: int, high: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not re.fullmatch(r"[-+]?[0-9]{1,20}", text) or not low <= int(text) <= high:
            raise ValueError(f"a whole number from {low} to {high}")
        return int(text)

    return read


def number(text: str) -> float:
    if not re.fullmatch(NUMBER, text) or not 0 <= float(text) < math.inf:
        raise ValueError("a number of 0 or more")
    return float(text)


COMMON = {
    "order": Flag(whole(1, MAX_ORDER), "The longest n-grams; by default 3, also when a model is read."),
    "vocab": Flag(path, "The known words: the first of each line."),
    "limit-vocab": Flag(None, "Drop entries of a model or of counts that have a word outside -vocab."),
    "write-vocab": Flag(path, "Write the known words."),
    "unk": Flag(None, "The unknown word is a word like any other."),
    "map-unk": Flag(word, "The unknown word, in place of <unk>."),
    "tolower": Flag(None, "Read the letters A to Z as a to z."),
    "no-sos": Flag(None, "Do not add <s> to a line."),
    "no-eos": Flag(None, "Do not add </s> to a line."),
    "prune": Flag(number, "Drop n-grams that raise the perplexity by less than this share."),
    "minprune": Flag(whole(0, MAX_ORDER), "Prune only n-grams of at least this length; by default 2."),
    "debug": Flag(whole(0, 9), "With -ppl: 1 adds each sentence, and 2 each word."),
    "memuse": Flag(None, "Print the peak memory."),
}
_DEFAULTS = {"order": DEFAULT_ORDER, "map-unk": DEFAULT_UNK, "minprune": 2, "debug": 0}


def show_help(known: Mapping[str, Flag]) -> None:
    say("An N in a flag is a digit from 1 to 9.")
    say(*(f"  -{name + ' X' * (flag.read is not None):26}{flag.help}" for name, flag in known.items()))


def parse(program: str, args: list[str], known: Mapping[str, Flag]) -> Flags:
    """Of a flag that is given twice, the last value counts."""
    flags: Flags = dict(_DEFAULTS)
    rest = iter(args)
    for arg in rest:
        name = arg.removeprefix("-")
        if name in ("help", "-help", "h", "version"):
            say(f"{program}, as lmkit {VERSION} provides it.")
            if name != "version":
                show_help(known)
            raise click.exceptions.Exit(0)
        if name == arg:
            raise UsageError(f"{arg!r} belongs to no flag (see `{program} -help`)")
        if "N" in name or (flag := known.get(re.sub("[1-9]", "N", name, count=1))) is None:
            raise refusal(arg, _REMEDIES.get(name, f"`{program} -help` lists the flags"))
        if flag.read is None:
            flags[name] = True
            continue
        if (text := next(rest, None)) is None:
            raise UsageError(f"{arg} needs a value")
        try:
            flags[name] = flag.read(text)
        except ValueError as wanted:
            raise UsageError(f"{arg} takes {wanted}, not {text!r}") from None
    return flags
