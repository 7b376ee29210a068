from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running


@click.command(
    "dump-kenlm",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit dump-kenlm model.lm -o model.kenlm",
        "lmkit dump-kenlm model.arpa.gz --type trie --quantize 8 --compress-pointers -o small.kenlm",
    ),
)
@options.model
@options.output
@click.option(
    "--type",
    type=click.Choice(["probing", "trie"]),
    show_default="probing, unless an option needs a trie",
    help="Probing is faster, and a trie is smaller.",
)
@click.option(
    "--quantize", type=options.BITS, metavar="BITS", help="Round a trie's values to this many bits; try 8."
)
@click.option("--compress-pointers", is_flag=True, help="Make a trie smaller still, and a little slower.")
@options.size
@options.adapt
@options.spellings
@options.raw_text
@options.memory
@options.common()
def command(model: str, output: str, vocab: str | None, threads: int | None, **settings: Any) -> None:
    """Write a model as a KenLM binary, for decoders that are built on KenLM."""
    with running.opened(output, binary=True) as target:
        lmkit.load(model, vocab=vocab, threads=threads).save_kenlm(target, **settings)
