"""`filter single`: keep the n-grams of some words with their values, as DeepSpeech's recipe does."""

import argparse
from functools import partial

import lmkit
from lmkit.cli.compat.common import Parser, refusal, words_of
from lmkit.errors import UsageError
from lmkit.formats.arpa_writer import write_arpa
from lmkit.models.backoff import BackoffModel
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import Output
from lmkit.transforms.restrict import filtered

_OTHER_MODES = ("copy", "multiple", "union", "context", "phrase", "raw")


def _write(vocab: str, model: BackoffModel, output: Output, work: Workspace) -> None:
    write_arpa(filtered(model, words_of(vocab), work), output, work)


def main(args: list[str]) -> None:
    parser = Parser(
        "filter",
        usage="%(prog)s single [arpa] [threads:N] model:FILE|vocab:FILE OUTPUT",
        description="Keep the n-grams of some words, with lmkit. The other input is standard input.",
    )
    parser.add_argument("words", nargs="+", help=argparse.SUPPRESS)
    words = parser.read(args).words
    if len(words) < 3:
        parser.print_help()
    *settings, named, target = words
    threads = None
    for setting in settings:
        name, _, value = setting.partition(":")
        if name in _OTHER_MODES:
            raise refusal(name, "only the mode single is, on ARPA files")
        if name in ("threads", "batch_size") and value.isdigit():
            threads = int(value) if name == "threads" else threads
        elif setting not in ("single", "arpa"):
            parser.error(f"{setting!r} is no mode or option")
    if "single" not in settings:
        raise UsageError("give the mode single")
    model, vocab = ("-", named[6:]) if named.startswith("vocab:") else (named.removeprefix("model:"), "-")
    lmkit.load(model, threads=threads)._export(partial(_write, vocab), target)
