import os

import click

import lmkit
from lmkit.cli import options, report, running


@click.command("info", cls=options.Command, epilog=options.example("lmkit info model.lm --json"))
@click.argument("file", type=options.FILE)
@options.output
@click.option("--json", "as_json", is_flag=True, help="Write one JSON object.")
@options.common()
def command(file: str, output: str, as_json: bool, threads: int | None) -> None:
    """Describe a model or a counts file."""
    with running.opened(output, [file]) as target:
        info = lmkit.info(file, threads=threads)
        if as_json:
            running.write_json(target, info)
        elif target.is_terminal:
            size = os.path.getsize(file) if os.path.isfile(file) else None
            running.write_lines(target, report.report(info, file, size))
        else:
            running.write_lines(target, report.facts(info))
