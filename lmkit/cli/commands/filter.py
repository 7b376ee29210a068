from typing import Any

import click

from lmkit.cli import adapting, cluster, options, parsing, running


@click.command(
    "filter",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit filter model.lm lines.txt --max-perplexity 300 -o kept.txt",
        "lmkit filter model.lm crawl/*.parquet --field text --keep 30% -o kept/",
        "lmkit filter model.lm crawl/*.jsonl.gz --field text --buckets head,middle,tail -o sorted",
    ),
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
@adapting.follow
@adapting.flags
@options.raw_text
@cluster.option
@click.option("--temp-dir", type=options.TARGET, metavar="DIR", help="The folder for temporary files.")
@options.common()
def command(model: str, texts: tuple[str, ...], output: str, threads: int | None, **settings: Any) -> None:
    """Keep the lines or records with a low perplexity.

    They come out unchanged and in order. Percentages are exact, and refer to all inputs together.
    With -o DIR/, each input gets its own output file. The default TEXT is standard input.
    """
    from lmkit.scoring.filtering import Rule

    # Refuse wrong options before the model is opened.
    Rule.of(*(settings[name] for name in ("min_perplexity", "max_perplexity", "keep", "buckets")))
    cache, source = adapting.CacheChoice.take(settings), options.paths_or_stdin(texts)
    if (address := settings.pop("cluster")) is not None:
        cluster.graph()
        from lmkit.cluster.filtering import filter_files

        settings.update(cache=cache.weight, threads=threads)
        found = filter_files(address, model, list(map(str, source)), output, settings, cache.valid)
        running.report(found._lines())
        return
    with running.opened_shards(output, is_folder=settings["buckets"] is not None) as target:
        loaded = running.load(model, threads, settings)
        found = loaded.filter(source, target, cache=cache.weight_for(loaded, settings), **settings)
    running.report(found._lines())
