from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running


@click.command(
    "load-arpa",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit load-arpa model.arpa.gz -o model.lm", "lmkit load-arpa model.arpa --quantize 8 -o small.lm"
    ),
)
@click.argument("file", type=options.FILE, default="-")
@options.output
@click.option("--chars", is_flag=True, help="The model's words are characters: split text into them.")
@click.option(
    "--unk",
    metavar="WORD",
    show_default="<unk>, <UNK>, or the one that lmkit wrote",
    help="The file's unknown word.",
)
@options.spellings
@options.tokenizing
@options.encoding
@options.quantize
@options.memory
@options.common()
def command(file: str, output: str, quantize: int | None, **settings: Any) -> None:
    """Convert ARPA to a binary model, which opens at once.

    The default FILE is standard input.
    """
    with running.model_output(output, quantize=quantize) as made:
        made.append(lmkit.load(file, **settings))
