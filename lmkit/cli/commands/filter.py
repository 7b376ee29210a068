from typing import Any

import click

from lmkit.cli import adapting, cluster, options, running


@click.command(
    "filter",
    cls=options.Command,
    epilog=options.example(
        "lmkit filter model.lm lines.txt --max-perplexity 300 -o kept.txt",
        "lmkit filter model.lm crawl/*.parquet --field text --keep 30% -o kept/",
        "lmkit filter model.lm crawl/*.jsonl.gz --field text --buckets head,middle,tail -o sorted",
    ),
)
@options.model
@options.texts
@options.output
@click.option("--max-perplexity", type=float, metavar="X", help="The highest perplexity that passes.")
@click.option("--min-perplexity", type=float, metavar="X", help="The lowest; boilerplate is often below it.")
@options.keep
@click.option(
    "--buckets",
    metavar="NAMES",
    help="Sort the records, best first, into folders below -o. Three get 30%, 30% and 40%, and others equal "
    "shares, unless given as in head:10%,tail.",
)
@options.plot_cuts
@adapting.flags
@options.raw_text
@cluster.option
@click.option("--temp-dir", type=options.FILE, metavar="DIR", help="Where the scores and a pipe's text wait.")
@options.common()
def command(model: str, texts: tuple[str, ...], output: str, threads: int | None, **settings: Any) -> None:
    """Keep the lines or records with a low perplexity.

    They come out unchanged and in order. Shares are exact, and are those of all inputs together. With
    -o DIR/, each input gets an output there. The default TEXT is standard input.
    """
    from lmkit.inference.filtering import Rule

    Rule.of(
        *(settings[name] for name in ("min_perplexity", "max_perplexity", "keep", "buckets"))
    )  # checks them
    cache, source = adapting.CacheChoice.take(settings), options.paths_or_stdin(texts)
    if (address := settings.pop("cluster")) is not None:
        cluster.graph()
        from lmkit.cluster.filtering import filter_files

        settings.update(cache=cache.weight, threads=threads)
        found = filter_files(address, model, list(map(str, source)), output, settings, cache.valid)
        running.report(found._lines("perplexity"))
        return
    read = [model, cache.valid, settings["tokenizer"], *map(str, source)]
    with running.opened_shards(output, read, is_folder=settings["buckets"] is not None) as target:
        loaded = running.load(model, threads, settings)
        found = loaded.filter(source, target, cache=cache.weight_for(loaded, settings), **settings)
    running.report(found._lines("perplexity"))
