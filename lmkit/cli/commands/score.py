from dataclasses import fields
from typing import Any

import click

from lmkit.cli import adapting, cluster, options, parsing, running


@click.command(
    "score",
    cls=parsing.Command,
    epilog=options.example(
        "zcat crawl.gz | lmkit score model.lm --with-text | sort -gk2 | head",
        "lmkit score model.lm crawl.jsonl.zst --field text -o scored.jsonl.zst",
    ),
)
@options.model
@options.texts
@options.output
@click.option("--with-text", is_flag=True, help="Add the input line as the last column.")
@click.option("--json", is_flag=True, help="Write JSON Lines.")
@click.option(
    "--words", is_flag=True, help="Add each word, its score and the length of the n-gram that matched."
)
@click.option("--table", is_flag=True, help="Write a row for each word, and its surprisal.")
@click.option("--bits", is_flag=True, help="With --table: give surprisals in bits, not in base 10.")
@click.option("--into", metavar="KEY", help="With --field: put the scores in an object under this key.")
@click.option("--no-bos", is_flag=True, help="Do not put <s> before the words.")
@click.option("--no-eos", is_flag=True, help="Do not score </s> after the words.")
@adapting.follow
@adapting.flags
@options.raw_text
@cluster.option
@click.option(
    "--temp-dir",
    type=options.TARGET,
    metavar="DIR",
    help="With --cluster: a folder for temporary files that all workers can reach.",
)
@options.common()
def command(
    model: str,
    texts: tuple[str, ...],
    output: str,
    no_bos: bool,
    no_eos: bool,
    threads: int | None,
    temp_dir: str | None,
    **settings: Any,
) -> None:
    """Score each line of text.

    Writes one line for each input line, as soon as it arrives: log10 probability, perplexity, tokens and
    unknown words, separated by tabs. Records come out in their own format, with the scores added.
    With -o DIR/, each input gets its own output file. The default TEXT is standard input.
    """
    from lmkit.scoring.output import ScoreFormat

    # Refuse wrong options before the model is opened.
    ScoreFormat(**{field.name: settings[field.name] for field in fields(ScoreFormat)})
    if settings["table"] and settings["cluster"] is not None:
        raise click.UsageError(
            "--table numbers the lines, which a cluster's parts cannot; leave out --cluster"
        )
    cache = adapting.CacheChoice.take(settings)
    source = options.paths_or_stdin(texts)
    settings.update(bos=not no_bos, eos=not no_eos)
    if (address := settings.pop("cluster")) is not None:
        settings["cache"] = cache.weight
        cluster.graph().score(
            address,
            model,
            list(source),
            output,
            settings,
            valid=cache.valid,
            temp_dir=temp_dir,
            threads=threads,
        )
        return
    with running.opened_shards(output) as target:
        loaded = running.load(model, threads, settings)
        weight = cache.weight_for(loaded, settings)
        loaded.write_scores(source, target, cache=weight, **settings)
