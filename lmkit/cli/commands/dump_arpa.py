from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running


@click.command(
    "dump-arpa",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit dump-arpa model.lm -o model.arpa.gz",
        "lmkit dump-arpa topics.lm --adapt manuals.txt -o manuals.arpa",
    ),
)
@options.model
@options.output
@options.size
@options.adapt
@options.spellings
@options.raw_text
@options.memory
@options.common()
def command(model: str, output: str, vocab: str | None, threads: int | None, **settings: Any) -> None:
    """Write a model as ARPA, for decoders.

    An output named *.gz, *.bz2, *.xz or *.zst is compressed.
    """
    with running.opened(output) as target:
        lmkit.load(model, vocab=vocab, threads=threads).save_arpa(target, **settings)
