from typing import Any

import click

import lmkit
from lmkit.cli import cluster, options, parsing, running
from lmkit.runtime.defaults import SELECT_ORDER
from lmkit.runtime.limits import MAX_ORDER


@click.command(
    "select",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit select --domain manuals.txt web.txt --keep 10% -o selected.txt",
        "lmkit select --domain manuals.txt crawl/*.jsonl --field text --valid valid.txt -o selected/",
    ),
)
@click.argument("pool", metavar="[POOL]...", nargs=-1, type=options.FILE)
@options.output
@click.option(
    "--domain",
    type=options.FILE,
    metavar="TEXT",
    required=True,
    multiple=True,
    help="A file of text from the domain.",
)
@options.keep
@click.option(
    "--valid",
    type=options.FILE,
    metavar="FILE",
    help="Keep as much of the pool as gives the best model of this held-out text.",
)
@click.option(
    "-n",
    "--order",
    type=click.IntRange(1, MAX_ORDER),
    metavar="N",
    default=SELECT_ORDER,
    help="The order of the models that rank the pool.",
)
@options.plot_cuts
@click.option("--chars", is_flag=True, help="Tokens are characters, and a space is the token <space>.")
@options.raw_text
@cluster.option
@options.memory_flags()
@options.common(seed=True)
def command(pool: tuple[str, ...], output: str, domain: tuple[str, ...], **settings: Any) -> None:
    """Keep the lines or records that suit a domain.

    This is Moore and Lewis's method. Without --keep or --valid, it keeps what is more probable in the
    domain than in the pool. The output is unchanged and in order. With -o DIR/, each input gets its own
    output file. The default POOL is standard input.
    """
    source = options.paths_or_stdin(pool)
    if (address := settings.pop("cluster")) is not None:
        cluster.graph()
        from lmkit.cluster.filtering import select_files

        running.report(select_files(address, list(map(str, source)), list(domain), output, settings)._lines())
        return
    limit = options.limited(settings.pop("memory"), settings["temp_dir"])
    with limit, running.opened_shards(output) as target:
        found = lmkit.select(source, lmkit.Paths(domain), target, **settings)
    running.report(found._lines())
