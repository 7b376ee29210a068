from typing import Any

import click

import lmkit
from lmkit.cli import adapting, options, parsing, running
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


def _report(result: "lmkit.Evaluation", unit: str) -> list[str]:
    share = result.oovs / result.words if result.words else 0
    return [
        f"perplexity               {_perplexity(result)}",
        f"perplexity without OOVs  {result.perplexity_without_oovs:.4f}",
        f"bits per token           {result.bits_per_token:.4f}",
        f"log10 probability        {result.log10_prob:.4f}",
        f"sentences                {result.sentences}",
        f"{unit:24} {result.words}",
        f"OOVs                     {result.oovs} ({share:.2%})",
        *_bits_per_byte("bits per byte", result),
    ]


def _comparison_report(result: "lmkit.Comparison", unit: str) -> list[str]:
    lines = [
        *_report(result.evaluation, unit),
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


@click.command(
    "eval",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit eval model.lm test.txt --json",
        "lmkit eval model.lm test.txt --cache --valid valid.txt",
        "lmkit eval new.lm test.txt --against old.lm",
    ),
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
    "--against", type=options.FILE, metavar="MODEL2", help="Compare with this model, by a paired bootstrap."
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
@adapting.flags
@options.keep_empty
@options.raw_text
@options.common(seed=True)
def command(
    model: str,
    texts: tuple[str, ...],
    output: str,
    as_json: bool,
    form: str,
    interval: bool,
    against: str | None,
    against_cache_weight: float | None,
    threads: int | None,
    **settings: Any,
) -> None:
    """Measure the perplexity of text.

    The default TEXT is standard input.
    """
    if form == "srilm" and (as_json or interval or against is not None):
        raise click.UsageError("--format srilm does not go with --json, --interval or --against")
    if settings["by_document"] and not interval and against is None:
        raise click.UsageError("--by-document is for the bootstrap; add --interval or --against")
    if against_cache_weight is not None:
        check_number("--against-cache-weight", against_cache_weight, 0, 1)
        if against is None:
            raise click.UsageError("--against-cache-weight is for a second model; add --against")
    cache, source = adapting.CacheChoice.take(settings), options.paths_or_stdin(texts)
    with running.opened(output) as target:
        flags = dict(settings)
        first = running.load(model, threads, settings)
        weight = cache.weight_for(first, settings)
        result: lmkit.Evaluation | lmkit.Comparison
        if form == "srilm":
            for name in ("resamples", "by_document", "seed"):
                del settings[name]
            name = " ".join(map(str, source))
            running.write_lines(target, first._srilm_report(name, source, cache=weight, **settings))
            return
        unit = first._predictor.vocabulary.tokenizer.units
        if against is None:
            result = first.evaluate(source, cache=weight, interval=interval, **settings)
            lines = _report(result, unit)
        else:
            second = running.load(against, threads, flags)
            if against_cache_weight is None:
                against_cache_weight = cache.weight_for(second, settings)
            result = first.compare(second, source, cache=weight, other_cache=against_cache_weight, **settings)
            lines = _comparison_report(result, unit)
        if as_json or form == "json":
            figures = {**result.to_dict(), **({"cache_weight": weight} if weight else {})}
            running.write_json(target, figures if unit == "words" else {**figures, "unit": unit})
        else:
            running.write_lines(target, lines)
