from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running


@click.command(
    "tokenize",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit tokenize raw.txt --normalize lower,split-punctuation",
        "lmkit tokenize crawl.parquet --field text --model model.lm",
    ),
)
@options.texts
@options.output
@click.option("--model", type=options.FILE, metavar="MODEL", help="Split the text as this model does.")
@click.option("--chars", is_flag=True, help="Tokens are characters, and a space is the token <space>.")
@options.raw_text
@options.common()
def command(texts: tuple[str, ...], output: str, **settings: Any) -> None:
    """Write the tokens that a model sees.

    Each sentence gives a line, with spaces between its tokens. The default TEXT is standard input.
    """
    source = options.paths_or_stdin(texts)
    with running.opened_shards(output) as target:
        lmkit.tokenize(source, target, **settings)
