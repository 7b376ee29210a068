import click

import lmkit
from lmkit.cli import options, parsing, running


@click.command("verify", cls=parsing.Command, epilog=options.example("lmkit verify model.lm"))
@options.model
@options.output
@options.memory
@options.common()
def command(model: str, output: str, threads: int | None) -> None:
    """Check a file's checksums and distributions.

    Exits with 1 if the model or counts file is damaged, or if a distribution does not sum to one.
    """
    from lmkit.runtime.messages import never_silent

    with running.opened(output) as target:
        with never_silent("verifying"):
            lmkit.verify(model, threads=threads)
        running.write_lines(target, [f"{model}: OK"])
