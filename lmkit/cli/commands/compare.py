from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running, terminal
from lmkit.runtime.defaults import COMPARED_METHODS, DEFAULT_ORDER
from lmkit.runtime.limits import MAX_ORDER

_HEADER = ["method", "uses", "perplexity", "against mkn", "95% interval", "training (CPU)", "file"]


def _row(result: "lmkit.MethodResult") -> list[str]:
    found = result.comparison
    change = ["", ""]
    if result.method != "mkn" and (interval := found.relative_difference_interval) is not None:
        change = [f"{found.relative_difference:+.1%}", "{:+.1%} to {:+.1%}".format(*interval)]
    return [
        result.method,
        "document" if result.follows_document else "sentence",
        f"{found.evaluation.perplexity:.2f}",
        *change,
        terminal.duration(result.cpu_seconds),
        terminal.file_size(result.model_bytes),
    ]


@click.command(
    "compare",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit compare corpus.txt --plot methods.png",
        "lmkit compare corpus.txt -n 5 --methods plre,plre+cache",
    ),
)
@options.texts
@options.output
@click.option(
    "-n",
    "--order",
    type=click.IntRange(2, MAX_ORDER),
    metavar="N",
    default=DEFAULT_ORDER,
    help="The length of the longest n-grams.",
)
@click.option(
    "--methods",
    metavar="NAMES",
    default=COMPARED_METHODS,
    show_default=COMPARED_METHODS.replace(",", ", "),
    help="The methods to try, named as the train- commands and separated by commas; +cache adds a cache.",
)
@click.option("--plot", type=options.TARGET, metavar="FILE", help="Plot the results as PNG, SVG or PDF.")
@click.option("--json", "as_json", is_flag=True, help="Write JSON Lines, with one line for each method.")
@options.vocabulary
@options.records
@options.tokenizing
@options.encoding
@options.memory
@options.common(seed=True)
def command(texts: tuple[str, ...], output: str, as_json: bool, **settings: Any) -> None:
    """Train each method on one corpus, and compare them.

    A tenth of the documents is the test text, and another tenth fits the cache. The default TEXT is standard
    input.
    """
    source = options.paths_or_stdin(texts)
    with running.opened(output) as target:
        results = lmkit.compare(source, **settings)
        if as_json:
            running.write_lines(target, (running.json_line(result.to_dict()) for result in results))
        else:
            running.write_lines(target, terminal.aligned([_HEADER, *map(_row, results)], "<<>>>>>"))
