"""The commands that keep a part of a corpus."""

from typing import Any

import click

import lmkit
from lmkit.cli import options, running
from lmkit.cli.following import Following, follow_flag, following_flags
from lmkit.cli.parsing import FILE, TARGET, command
from lmkit.corpus.options import TextKeywords
from lmkit.runtime.defaults import SELECT_ORDER
from lmkit.runtime.limits import MAX_ORDER


@command(
    "filter",
    "lmkit filter model.lm lines.txt --max-perplexity 300 -o kept.txt",
    "lmkit filter model.lm crawl/*.parquet --field text --keep 30% -o kept/",
    "lmkit filter model.lm crawl/*.jsonl.gz --field text --buckets head,middle,tail -o sorted",
)
@options.model
@options.texts
@options.output
@click.option(
    "--max-perplexity", type=float, metavar="X", help="Drop what has a higher perplexity than this."
)
@click.option(
    "--min-perplexity",
    type=float,
    metavar="X",
    help="Drop what has a lower perplexity than this, as boilerplate often does.",
)
@options.keep
@click.option(
    "--buckets",
    metavar="NAMES",
    help="Sort the records, best first, into folders of these names below -o. Give shares as in "
    "head:10%,tail. By default, three buckets get 30%, 30% and 40%, and any other number equal shares.",
)
@options.plot_cuts
@follow_flag
@following_flags
@options.text_flags(without="keep_empty")
@options.cluster
@click.option("--temp-dir", type=TARGET, metavar="DIR", help="The folder for temporary files.")
@options.common()
def filter_command(
    model: str,
    texts: tuple[str, ...],
    output: str,
    following: Following,
    cluster: str | None,
    threads: int | None,
    text: TextKeywords,
    **settings: Any,
) -> None:
    """Keep the lines or records with a low perplexity.

    They come out unchanged and in order. Percentages are exact, and refer to all inputs together.
    With -o DIR/, each input gets its own output file. The default TEXT is standard input.
    """
    from lmkit.scoring.rules import Rule

    # This refuses wrong options before the model is opened.
    Rule.of(*(settings[name] for name in ("min_perplexity", "max_perplexity", "keep", "buckets")))
    settings["static"] = following.static
    if cluster is not None:
        remote = running.on_cluster(cluster, {"temp_dir": settings.pop("temp_dir"), "threads": threads})
        found = remote.filter(
            model, texts or "-", output, valid=following.valid, cache=following.weight, **settings, **text
        )
    else:
        with running.opened_shards(output, is_folder=settings["buckets"] is not None) as target:
            loaded, text = running.load(model, threads, text)
            weight = following.weight_for(loaded, text)
            found = loaded.filter(options.paths_or_stdin(texts), target, cache=weight, **settings, **text)
    running.say(found.summary())


@command(
    "select",
    "lmkit select --domain manuals.txt web.txt --keep 10% -o selected.txt",
    "lmkit select --domain manuals.txt crawl/*.jsonl --field text --valid valid.txt -o selected/",
)
@click.argument("pool", metavar="[POOL]...", nargs=-1, type=FILE)
@options.output
@click.option(
    "--domain",
    type=FILE,
    metavar="TEXT",
    required=True,
    multiple=True,
    help="A file of text from the domain.",
)
@options.keep
@click.option(
    "--valid",
    type=FILE,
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
@options.chars
@options.text_flags(without="keep_empty")
@options.cluster
@options.memory_flags()
@options.common(seed=True)
def select_command(
    pool: tuple[str, ...],
    output: str,
    domain: tuple[str, ...],
    cluster: str | None,
    text: TextKeywords,
    **settings: Any,
) -> None:
    """Keep the lines or records that suit a domain.

    This is Moore and Lewis's method. Without --keep or --valid, it keeps what is more probable in the
    domain than in the pool. The output is unchanged and in order. With -o DIR/, each input gets its own
    output file. The default POOL is standard input.
    """
    if cluster is not None:
        remote = running.on_cluster(cluster, settings)
        found = remote.select(pool or "-", domain, output, **settings, **text)
    else:
        with running.opened_shards(output) as target:
            found = lmkit.select(
                options.paths_or_stdin(pool), lmkit.Paths(domain), target, **settings, **text
            )
    running.say(found.summary())
