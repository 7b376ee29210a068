"""The commands that score text."""

from typing import Any

import click

import lmkit
from lmkit.cli import options, running
from lmkit.cli.following import Following, follow_flag, following_flags
from lmkit.cli.parsing import FILE, TARGET, command
from lmkit.corpus.options import TextKeywords
from lmkit.runtime.arguments import check_number
from lmkit.runtime.defaults import DEFAULT_RESAMPLES
from lmkit.runtime.limits import MAX_RESAMPLES, MIN_RESAMPLES


def _perplexity(result: "lmkit.Evaluation") -> str:
    interval = result.perplexity_interval
    return f"{result.perplexity:.4f}" + (
        " (95% interval {:.4f} to {:.4f})".format(*interval) if interval else ""
    )


def _bits_per_byte(label: str, result: "lmkit.Evaluation") -> list[str]:
    return [f"{label:24} {result.bits_per_byte:.4f}"] if result.spelt and result.bytes else []


def _report(result: "lmkit.Evaluation") -> list[str]:
    share = result.oovs / result.words if result.words else 0
    return [
        f"perplexity               {_perplexity(result)}",
        f"perplexity without OOVs  {result.perplexity_without_oovs:.4f}",
        f"bits per token           {result.bits_per_token:.4f}",
        f"log10 probability        {result.log10_prob:.4f}",
        f"sentences                {result.sentences}",
        f"{result.unit:24} {result.words}",
        f"OOVs                     {result.oovs} ({share:.2%})",
        *_bits_per_byte("bits per byte", result),
    ]


def _comparison_report(result: "lmkit.Comparison") -> list[str]:
    lines = [
        *_report(result.evaluation),
        f"against                  {_perplexity(result.against)}",
        *_bits_per_byte("its bits per byte", result.against),
    ]
    if result.difference_interval is None or result.relative_difference_interval is None:
        return [*lines, "difference               none, since the perplexities do not compare"]
    if result.without_oovs:
        known = result.against.perplexity_without_oovs
        lines.append(f"against, without OOVs    {known:.4f} (the differences are without OOVs too)")
    low, high = result.difference_interval
    relative = "{:+.2%} to {:+.2%}".format(*result.relative_difference_interval)
    return [
        *lines,
        f"difference               {result.difference:+.4f} (95% interval {low:+.4f} to {high:+.4f})",
        f"relative difference      {result.relative_difference:+.2%} (95% interval {relative})",
        f"p-value                  {result.p_value:.3g}",
    ]


@command(
    "eval",
    "lmkit eval model.lm test.txt --json",
    "lmkit eval model.lm test.txt --cache --valid valid.txt",
    "lmkit eval new.lm test.txt --against old.lm",
)
@options.model
@options.texts
@options.output
@click.option("--json", "as_json", is_flag=True, help="The same as --format json.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "json", "srilm"]),
    default="text",
    help="A short report, one JSON object, or the two lines of SRILM's ngram -ppl.",
)
@click.option("--interval", is_flag=True, help="Add the perplexity's 95% bootstrap interval.")
@click.option(
    "--against", type=FILE, metavar="MODEL2", help="Compare with this model, by a paired bootstrap."
)
@click.option(
    "--against-cache-weight",
    type=float,
    metavar="W",
    help="Give MODEL2 a cache weight of its own; 0 is no cache.",
)
@click.option(
    "--resamples",
    type=click.IntRange(MIN_RESAMPLES, MAX_RESAMPLES),
    metavar="N",
    default=DEFAULT_RESAMPLES,
    help="How many times the bootstrap resamples the text.",
)
@click.option(
    "--by-document", is_flag=True, help="Make the bootstrap resample whole documents instead of sentences."
)
@following_flags
@options.text_flags()
@options.common(seed=True)
def eval_command(
    model: str,
    texts: tuple[str, ...],
    output: str,
    as_json: bool,
    form: str,
    interval: bool,
    against: str | None,
    against_cache_weight: float | None,
    following: Following,
    threads: int | None,
    text: TextKeywords,
    **bootstrap: Any,
) -> None:
    """Measure the perplexity of text.

    The default TEXT is standard input.
    """
    if form == "srilm" and (as_json or interval or against is not None):
        raise click.UsageError("--format srilm does not go with --json, --interval or --against")
    if bootstrap["by_document"] and not interval and against is None:
        raise click.UsageError("--by-document is for the bootstrap; add --interval or --against")
    if against_cache_weight is not None:
        check_number("--against-cache-weight", against_cache_weight, 0, 1)
        if against is None:
            raise click.UsageError("--against-cache-weight is for a second model; add --against")
    source, static = options.paths_or_stdin(texts), following.static
    with running.opened(output) as target:
        first, reading = running.load(model, threads, text)
        weight = following.weight_for(first, reading)
        result: lmkit.Evaluation | lmkit.Comparison
        if form == "srilm":
            running.write_lines(target, first.srilm_report(source, static=static, cache=weight, **reading))
            return
        if against is None:
            result = first.evaluate(
                source, static=static, cache=weight, interval=interval, **bootstrap, **reading
            )
            lines = _report(result)
        else:
            second = running.load(against, threads, text)[0]
            if against_cache_weight is None:
                against_cache_weight = following.weight_for(second, reading)
            result = first.compare(
                second,
                source,
                static=static,
                cache=weight,
                other_cache=against_cache_weight,
                **bootstrap,
                **reading,
            )
            lines = _comparison_report(result)
        if as_json or form == "json":
            running.write_json(target, {**result.to_dict(), **({"cache_weight": weight} if weight else {})})
        else:
            running.write_lines(target, lines)


@command(
    "score",
    "zcat crawl.gz | lmkit score model.lm --with-text | sort -gk2 | head",
    "lmkit score model.lm crawl.jsonl.zst --field text -o scored.jsonl.zst",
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
@options.no_bos
@options.no_eos
@follow_flag
@following_flags
@options.text_flags(without="keep_empty")
@options.cluster
@click.option(
    "--temp-dir",
    type=TARGET,
    metavar="DIR",
    help="With --cluster: a folder for temporary files that all workers can reach.",
)
@options.common()
def score_command(
    model: str,
    texts: tuple[str, ...],
    output: str,
    no_bos: bool,
    no_eos: bool,
    follow: bool,
    following: Following,
    cluster: str | None,
    temp_dir: str | None,
    threads: int | None,
    text: TextKeywords,
    **form: Any,
) -> None:
    """Score each line of text.

    Writes one line for each input line, as soon as it arrives: log10 probability, perplexity, tokens and
    unknown words, separated by tabs. Records come out in their own format, with the scores added.
    With -o DIR/, each input gets its own output file. The default TEXT is standard input.
    """
    from lmkit.scoring.output import ScoreFormat

    ScoreFormat(field=text.get("field"), **form)  # This refuses wrong options before the model is opened.
    form |= {"bos": not no_bos, "eos": not no_eos, "follow": follow, "static": following.static}
    if cluster is not None:
        remote = running.on_cluster(cluster, {"temp_dir": temp_dir, "threads": threads})
        remote.score(
            model, texts or "-", output, valid=following.valid, cache=following.weight, **form, **text
        )
        return
    with running.opened_shards(output) as target:
        loaded, text = running.load(model, threads, text)
        loaded.write_scores(
            options.paths_or_stdin(texts), target, cache=following.weight_for(loaded, text), **form, **text
        )


@command(
    "tokenize",
    "lmkit tokenize raw.txt --normalize lower,split-punctuation",
    "lmkit tokenize crawl.parquet --field text --model model.lm",
)
@options.texts
@options.output
@click.option("--model", type=FILE, metavar="MODEL", help="Split the text as this model does.")
@options.chars
@options.text_flags(without="keep_empty")
@options.common()
def tokenize_command(texts: tuple[str, ...], output: str, text: TextKeywords, **settings: Any) -> None:
    """Write the tokens that a model sees.

    Each sentence gives a line, with spaces between its tokens. The default TEXT is standard input.
    """
    with running.opened_shards(output) as target:
        lmkit.tokenize(options.paths_or_stdin(texts), target, **text, **settings)
