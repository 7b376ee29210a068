import click

import lmkit
from lmkit.cli import options, parsing, running


@click.command("quantize", cls=parsing.Command, epilog=options.example("lmkit quantize model.lm -o small.lm"))
@options.model
@options.output
@click.option(
    "--bits",
    type=options.BITS,
    metavar="BITS",
    default=8,
    help="How many bits each probability and back-off weight gets.",
)
@options.spellings
@options.memory
@options.common()
def command(model: str, output: str, bits: int, vocab: str | None, threads: int | None) -> None:
    """Round a model's values, for a smaller binary file.

    The commands that make models do the same with --quantize.
    """
    with running.model_output(output, quantize=bits) as made:
        made.append(lmkit.load(model, vocab=vocab, threads=threads))
