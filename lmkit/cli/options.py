"""Options and arguments that several commands share. Nothing here imports NumPy."""

import re
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from lmkit import __version__
from lmkit.runtime.limits import DEFAULT_ORDER, DEFAULT_SEED, MAX_BITS, MAX_ORDER, MAX_THREADS, MIN_BITS

if TYPE_CHECKING:
    from lmkit.corpus.sources import Paths

F = TypeVar("F", bound=Callable[..., Any])

FILE = click.Path(allow_dash=True, readable=False)  # The library reports what is wrong with a path.
BITS = click.IntRange(MIN_BITS, MAX_BITS)


def combine(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def example(*lines: str) -> str:
    """Return an epilog that click leaves unwrapped."""
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def paths_or_stdin(paths: tuple[str, ...]) -> "Paths":
    from lmkit.corpus.sources import Paths

    return Paths(paths or ["-"])


def _set_up_messages(context: click.Context, _: click.Parameter, quiet: bool) -> None:
    if context.resilient_parsing:
        return
    import logging

    from lmkit.runtime.messages import log, want_progress

    class Lines(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            clear = "\r\x1b[K" if not quiet and sys.stderr.isatty() else ""  # A bar may be on the line.
            return f"{clear}lmkit: {'warning: ' * (record.levelno >= logging.WARNING)}{record.getMessage()}"

    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Lines())
    logging.raiseExceptions = False
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    want_progress(not quiet)


def _not_an_order(_context: click.Context, _parameter: click.Parameter, path: str) -> str:
    if re.fullmatch(r"[0-9]+", path):
        raise click.UsageError(f"-o names the output; for the order use -n {path}, or for a file ./{path}")
    return path


class Thresholds(click.ParamType):  # type: ignore[type-arg]
    """Counts, separated by commas or spaces."""

    name = "K..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[int]:
        parts = re.split(r"[,\s]+", str(value).strip(", "))
        for part in parts:
            if not re.fullmatch(r"[0-9]{1,18}", part):
                self.fail(f"{part!r} is not a count; give one an order, as in --prune 0 0 1", param, ctx)
            if len(part) > 1 and part[0] == "0":
                self.fail(f"{part} is one number; did you mean --prune {' '.join(part)}?", param, ctx)
        return [int(part) for part in parts]


class Command(click.Command):
    """Lets --prune take its numbers as separate arguments, as lmplz does."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined: list[str] = []
        for arg in args:
            in_prune = joined[-2:-1] == ["--prune"] or "".join(joined[-1:]).startswith("--prune=")
            if in_prune and "--" not in joined and re.fullmatch(r"[0-9][0-9,]*", arg):
                joined[-1] += "," + arg
            else:
                joined.append(arg)
        return super().parse_args(ctx, joined)


output = click.option(
    "-o",
    "--output",
    type=FILE,
    default="-",
    callback=_not_an_order,
    help="Where to write; - is standard output.",
)
encoding = click.option(
    "--encoding",
    metavar="NAME",
    show_default="UTF-8, or as a byte-order mark says",
    help="The text's encoding.",
)
keep_empty = click.option("--keep-empty", is_flag=True, help="Count blank lines as sentences, as KenLM does.")
version = click.version_option(__version__, prog_name="lmkit", message="%(prog)s %(version)s")
model = click.argument("model", type=FILE)
texts = click.argument("texts", metavar="[TEXT]...", nargs=-1, type=FILE)
quantize = click.option(
    "--quantize", type=BITS, metavar="BITS", help="Write a smaller back-off model with rounded values; try 8."
)
model_form = combine(
    click.option(
        "--arpa", is_flag=True, help="Write ARPA, as an output named *.arpa or *.arpa.gz also does."
    ),
    quantize,
)


def common(seed: bool = False) -> Callable[[F], F]:
    """The options of every command. Only those that draw random numbers are passed the seed."""
    return combine(
        click.option(
            "--threads",
            type=click.IntRange(1, MAX_THREADS),
            metavar="N",
            show_default="the cores available",
            help="How many threads to use. It never changes the result.",
        ),
        click.option(
            "--seed",
            type=click.IntRange(0, 2**64 - 1),
            metavar="N",
            default=DEFAULT_SEED,
            expose_value=seed,
            hidden=not seed,
            help="The seed of the random numbers.",
        ),
        click.option(
            "-q",
            "--quiet",
            is_flag=True,
            expose_value=False,
            callback=_set_up_messages,
            help="Print only warnings and errors.",
        ),
        version,
    )


counting = combine(
    click.argument("inputs", metavar="[INPUT]...", nargs=-1, type=FILE),
    output,
    click.option(
        "-n",
        "--order",
        type=click.IntRange(1, MAX_ORDER),
        metavar="N",
        show_default=f"{DEFAULT_ORDER}, or that of the counts files",
        help="The length of the longest n-grams.",
    ),
    click.option("--vocab", type=FILE, metavar="FILE", help="Keep just these words; others become <unk>."),
    click.option(
        "--min-count", type=click.IntRange(1), metavar="N", default=1, help="Rarer words become <unk>."
    ),
    click.option(
        "--max-vocab", type=click.IntRange(1), metavar="N", help="Keep just the N most frequent words."
    ),
    click.option("--chars", is_flag=True, help="Tokens are characters, and a space is the token <space>."),
    click.option("--unk", metavar="WORD", default="<unk>", help="The unknown word, in text and in ARPA."),
    keep_empty,
    encoding,
    click.option("--counts", is_flag=True, help="The inputs are text counts: words, a tab and a count."),
    click.option(
        "--memory",
        metavar="SIZE",
        show_default="80% of what is free",
        help="A cap on the process, such as 2G or 50%. What does not fit goes to disk.",
    ),
    click.option(
        "--temp-dir", type=FILE, metavar="DIR", show_default="$TMPDIR or /var/tmp", help="Where that goes."
    ),
)
training = combine(
    counting,
    click.option(
        "--valid", type=FILE, metavar="FILE", help="Tune on this held-out text; report its perplexity."
    ),
    model_form,
)
discounting = combine(
    click.option("--backoff", is_flag=True, help="Use the lower order for unseen words only."),
    click.option("--absolute", is_flag=True, help="Plain absolute discounting: raw counts at every order."),
    click.option(
        "--prune",
        type=Thresholds(),
        help="Drop n-grams seen at most K times: a K an order, the last repeating.",
    ),
)
