"""Options and arguments that several commands share. Nothing here imports NumPy."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

import click

from lmkit import __version__
from lmkit.cli.parsing import FILE, TARGET, Thresholds
from lmkit.cli.terminal import set_up_messages
from lmkit.corpus.options import TOKENIZER_OPTIONS, Flag, TextOptions, flags
from lmkit.runtime.defaults import DEFAULT_MIN_COUNT, DEFAULT_ORDER, DEFAULT_SEED, DEFAULT_UNK
from lmkit.runtime.limits import MAX_BITS, MAX_ORDER, MAX_SEED, MAX_THREADS, MIN_BITS

if TYPE_CHECKING:
    from lmkit.corpus.sources import Paths

F = TypeVar("F", bound=Callable[..., Any])

BITS = click.IntRange(MIN_BITS, MAX_BITS)


def combine(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def paths_or_stdin(paths: tuple[str, ...]) -> "Paths":
    from lmkit.corpus.sources import Paths

    return Paths(paths or ["-"])


def _set_up_messages(context: click.Context, _: click.Parameter, quiet: bool) -> None:
    if not context.resilient_parsing:
        set_up_messages(quiet)


def _not_an_order(_context: click.Context, _parameter: click.Parameter, path: str) -> str:
    if re.fullmatch(r"[0-9]+", path):
        raise click.UsageError(f"-o names the output; for the order use -n {path}, or for a file ./{path}")
    if path.partition("=")[0] == "rder":
        raise click.UsageError("-order is read as -o rder; write --order or -n")
    return path


output = click.option(
    "-o",
    "--output",
    type=TARGET,
    default="-",
    callback=_not_an_order,
    help="Where to write; - is standard output.",
)
chars = click.option("--chars", is_flag=True, help="Tokens are characters, and a space is the token <space>.")
no_bos = click.option("--no-bos", is_flag=True, help="Do not put <s> before the words.")
no_eos = click.option("--no-eos", is_flag=True, help="Do not score </s> after the words.")
vocabulary = combine(
    click.option(
        "--vocab", type=FILE, metavar="FILE", help="Keep only the words in this file; others become <unk>."
    ),
    click.option(
        "--min-count",
        type=click.IntRange(1),
        metavar="N",
        default=DEFAULT_MIN_COUNT,
        help="Words seen fewer than N times become <unk>.",
    ),
    click.option(
        "--max-vocab", type=click.IntRange(1), metavar="N", help="Keep only the N most frequent words."
    ),
    chars,
    click.option("--unk", metavar="WORD", default=DEFAULT_UNK, help="The unknown word, in text and in ARPA."),
)
cluster = click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Run on the Dask cluster at this address; `local` starts one on this machine. Files may then be "
    "URLs. All workers must reach --temp-dir, which defaults to the output's folder.",
)
_seed = click.option(
    "--seed",
    type=click.IntRange(0, MAX_SEED),
    metavar="N",
    default=DEFAULT_SEED,
    help="The seed of the random numbers.",
)
_counts = click.option(
    "--counts",
    is_flag=True,
    help="The inputs are counts as text: an n-gram, a tab and its count on each line.",
)
keep = click.option(
    "--keep", metavar="SHARE", help="Keep the best: a share such as 30%, or a number of lines or records."
)
plot_cuts = click.option(
    "--plot", type=TARGET, metavar="FILE", help="Plot the scores and the thresholds as PNG, SVG or PDF."
)
version = click.version_option(__version__, prog_name="lmkit", message="%(prog)s %(version)s")
size = click.option(
    "--size",
    metavar="N",
    help="Keep the best N n-grams, unigrams included. N may be relative to the model, as in 25% or 2x.",
)
adapt = click.option("--adapt", type=FILE, metavar="TEXT", help="For a topic model: adapt it to this text.")
model = click.argument("model", type=FILE)
texts = click.argument("texts", metavar="[TEXT]...", nargs=-1, type=FILE)
spellings = click.option(
    "--vocab",
    type=FILE,
    metavar="FILE",
    help="The word list for a KenLM binary that was built without its vocabulary.",
)
layouts = combine(
    click.option(
        "--quantize",
        type=BITS,
        metavar="BITS",
        help="Write a smaller back-off model, with values rounded to this many bits; try 8.",
    ),
    click.option(
        "--hashed", is_flag=True, help="Write a back-off model that scores faster, and that C can read."
    ),
)
model_form = combine(
    click.option(
        "--arpa", is_flag=True, help="Write ARPA. An output named *.arpa or *.arpa.gz implies this."
    ),
    layouts,
)


def _text_option(name: str, flag: Flag) -> Callable[[F], F]:
    spelling = "--" + name.replace("_", "-")
    if flag.metavar is None:
        return click.option(spelling, is_flag=True, help=flag.help)
    if isinstance(flag.metavar, tuple):
        return click.option(spelling, type=click.Choice(flag.metavar), help=flag.help)
    kind = {"FILE": FILE, "N": click.IntRange(0)}.get(flag.metavar, click.STRING)
    return click.option(spelling, type=kind, metavar=flag.metavar, help=flag.help)


def _some_text_flags(names: list[str]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**settings: Any) -> None:
            text = {name: settings.pop(name) for name in names}
            TextOptions(**text)  # This refuses wrong options before any work.
            command(text=text, **settings)

        return combine(*(_text_option(name, flags()[name]) for name in names))(run)

    return decorate


def text_flags(without: str = "") -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each field of TextOptions. It gets them as one argument `text`."""
    return _some_text_flags([name for name in flags() if name not in without.split()])


def tokenizer_flags(*more: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """As `text_flags`, for a command that reads no corpus."""
    return _some_text_flags([*TOKENIZER_OPTIONS, *more])


def common(seed: bool = False) -> Callable[[F], F]:
    """The options of every command. Those that draw random numbers have a seed."""
    return combine(
        click.option(
            "--threads",
            type=click.IntRange(1, MAX_THREADS),
            metavar="N",
            show_default="the cores available",
            help="How many threads to use. It never changes the result.",
        ),
        *([_seed] if seed else []),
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


def memory_flags(beyond: str = "What does not fit goes to disk.") -> Callable[[F], F]:
    """The options alone, for a command that passes them on."""
    return combine(
        click.option(
            "--memory",
            metavar="SIZE",
            show_default="80% of what is free",
            help=f"The most memory to use, such as 2G or 50%. {beyond}",
        ),
        click.option(
            "--temp-dir",
            type=TARGET,
            metavar="DIR",
            show_default="$TMPDIR or /var/tmp",
            help="The folder for temporary files.",
        ),
    )


def limited(memory: str | None, temp_dir: str | None) -> AbstractContextManager[None]:
    """Keep a memory limit in a whole block. A command has no arrays but lmkit's own."""
    from lmkit.runtime.bounded import limit_for

    return limit_for(memory, temp_dir).applied()


def memory(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command --memory and --temp-dir, and run all of it within that limit."""

    @wraps(command)
    def run(*, memory: str | None, temp_dir: str | None, **settings: Any) -> None:
        with limited(memory, temp_dir):
            command(**settings)

    return memory_flags()(run)


def counting(spills: bool = True, counts: bool = True, order: int = DEFAULT_ORDER) -> Callable[[F], F]:
    """The options of a command that counts.

    `spills` says that all its work can go to disk, and `counts` that it can start from counts files.
    """
    beyond = "What does not fit goes to disk." if spills else "Counting spills to disk; training must fit."
    return combine(
        click.argument("inputs", metavar="[INPUT]...", nargs=-1, type=FILE),
        output,
        click.option(
            "-n",
            "--order",
            type=click.IntRange(1, MAX_ORDER),
            metavar="N",
            show_default=f"{order}, or that of the counts files" if counts else str(order),
            help="The length of the longest n-grams.",
        ),
        vocabulary,
        text_flags(),
        *([_counts] if counts else []),
        memory_flags(beyond),
    )


def training(
    spills: bool = True, counts: bool = True, tunes: bool = True, order: int = DEFAULT_ORDER
) -> Callable[[F], F]:
    """The options of every trainer. `tunes` says that the method has parameters to fit to held-out text."""
    valid = "Tune on this held-out text, and report its" if tunes else "Report this held-out text's"
    return combine(
        counting(spills, counts, order),
        click.option("--valid", type=FILE, metavar="FILE", help=f"{valid} perplexity."),
        click.option(
            "--spell",
            is_flag=True,
            help="Also model how unknown words are spelt, so that different vocabularies compare fairly.",
        ),
        model_form,
    )


backoff = click.option(
    "--backoff", is_flag=True, help="Use the lower order only for unseen words, instead of interpolating."
)
prune = click.option(
    "--prune",
    cls=Thresholds,
    metavar="K...",
    help="Drop n-grams seen at most K times. Give one K per order; the last also applies to higher orders.",
)
discounting = combine(
    backoff,
    click.option(
        "--absolute", is_flag=True, help="Train absolute discounting, which uses raw counts at every order."
    ),
    prune,
)
