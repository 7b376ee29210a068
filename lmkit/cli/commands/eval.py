from typing import Any

import click

import lmkit
from lmkit.cli import adapting, options, running


def _report(result: "lmkit.Evaluation") -> list[str]:
    share = result.oovs / result.words if result.words else 0
    return [
        f"perplexity               {result.perplexity:.4f}",
        f"perplexity without OOVs  {result.perplexity_without_oovs:.4f}",
        f"bits per token           {result.bits_per_token:.4f}",
        f"log10 probability        {result.log10_prob:.4f}",
        f"sentences                {result.sentences}",
        f"words                    {result.words}",
        f"OOVs                     {result.oovs} ({share:.2%})",
    ]


def _srilm_report(result: "lmkit.Evaluation", name: str) -> list[str]:
    """SRILM leaves unknown words out; its ppl1 leaves sentence ends out of the denominator too."""
    from lmkit.models.evaluate import perplexity_of

    log_prob, known = result.log10_prob - result.oov_log10_prob, result.words - result.oovs
    ppl1 = f"{perplexity_of(log_prob, known):.7g}" if known else "undefined"
    return [
        f"file {name}: {result.sentences} sentences, {result.words} words, {result.oovs} OOVs",
        f"0 zeroprobs, logprob= {log_prob:.7g} ppl= {result.perplexity_without_oovs:.7g} ppl1= {ppl1}",
    ]


@click.command("eval", epilog=options.example("lmkit eval model.lm test.txt --json"))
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
@adapting.flags
@options.keep_empty
@options.encoding
@options.common()
def command(
    model: str,
    texts: tuple[str, ...],
    output: str,
    as_json: bool,
    form: str,
    threads: int | None,
    **settings: Any,
) -> None:
    """Measure the perplexity of text.

    The default TEXT is standard input.
    """
    if as_json and form == "srilm":
        raise click.UsageError("give either --json or --format srilm")
    cache = adapting.CacheChoice.take(settings)
    source = options.paths_or_stdin(texts)
    with running.opened(output, [model, cache.valid, *map(str, source)]) as target:
        loaded = lmkit.load(model, threads=threads)
        result = loaded.evaluate(source, cache=cache.weight_for(loaded, settings), **settings)
        if as_json or form == "json":
            running.write_json(target, result.to_dict())
        elif form == "srilm":
            running.write_lines(target, _srilm_report(result, " ".join(map(str, source))))
        else:
            running.write_lines(target, _report(result))
