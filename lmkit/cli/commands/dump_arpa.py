import click

import lmkit
from lmkit.cli import options, running


@click.command("dump-arpa", epilog=options.example("lmkit dump-arpa model.lm -o model.arpa.gz"))
@options.model
@options.output
@options.common()
def command(model: str, output: str, threads: int | None) -> None:
    """Write a model as ARPA, for decoders.

    An output named *.gz, *.bz2, *.xz or *.zst is compressed.
    """
    with running.opened(output, [model]) as target:
        lmkit.load(model, threads=threads).save_arpa(target)
