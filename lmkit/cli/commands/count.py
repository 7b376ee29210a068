import time
from typing import Any

import click

import lmkit
from lmkit.cli import cluster, options, parsing, running


@click.command(
    "count",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit count -n 5 a.txt -o a.counts", "lmkit count a.counts b.counts -o all.counts"
    ),
)
@options.counting()
@click.option(
    "--text", is_flag=True, help="Write text in SRILM's format: an n-gram, a tab and its count on each line."
)
@cluster.option
@options.common()
def command(inputs: tuple[str, ...], output: str, text: bool, **settings: Any) -> None:
    """Count n-grams, or merge counts files.

    Each INPUT is text or counts; the default is standard input.
    """
    source = options.paths_or_stdin(inputs)
    start = time.monotonic()
    if (address := settings.pop("cluster")) is not None:
        written = cluster.graph().count(address, list(source), output, text, settings)
        running.summarise(written.info)
        running.report_written(written, start)
        return
    limit = options.limited(settings.pop("memory"), settings.pop("temp_dir"))
    with limit, running.opened(output, binary=not text) as target:
        counts = lmkit.count(source, **settings)
        counts.save(target, text=text)
    running.summarise(counts.info())
    running.report_written(target, start)
