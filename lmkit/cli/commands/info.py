import os

import click

import lmkit
from lmkit.cli import options, parsing, report, running


@click.command("info", cls=parsing.Command, epilog=options.example("lmkit info model.lm --json"))
@click.argument("file", type=options.FILE)
@options.output
@click.option("--json", "as_json", is_flag=True, help="Write one JSON object.")
@click.option("--classes", is_flag=True, help="List each word and its class, as --class-map takes them.")
@options.common()
def command(file: str, output: str, as_json: bool, classes: bool, threads: int | None) -> None:
    """Describe a model or a counts file."""
    with running.opened(output) as target:
        info = lmkit.load(file, threads=threads).classes() if classes else lmkit.info(file, threads=threads)
        if as_json:
            running.write_json(target, info)
        elif classes:
            running.write_lines(target, (f"{word}\t{name}" for word, name in info.items()))
        elif target.is_terminal:
            size = os.path.getsize(file) if os.path.isfile(file) else None
            running.write_lines(target, report.report(info, file, size))
        else:
            running.write_lines(target, report.facts(info))
