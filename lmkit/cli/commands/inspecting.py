"""The commands that look inside a model or a corpus, and shell completion."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import click

import lmkit
from lmkit.cli import options, report, running, terminal
from lmkit.cli.following import Following, following_flags
from lmkit.cli.parsing import FILE, TARGET, command
from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.runtime.defaults import COMPARED_METHODS, DEFAULT_ORDER
from lmkit.runtime.limits import MAX_ORDER

_COMPARISON_HEADER = ["method", "uses", "perplexity", "against mkn", "95% interval", "training (CPU)", "file"]


@command("info", "lmkit info model.lm --json", "lmkit info model.lm --words > words.txt")
@click.argument("file", type=FILE)
@options.output
@click.option("--json", "as_json", is_flag=True, help="Write one JSON object.")
@click.option("--classes", is_flag=True, help="List each word and its class, as --class-map takes them.")
@click.option("--words", is_flag=True, help="List the model's vocabulary, a word on each line.")
@options.common()
def info_command(
    file: str, output: str, as_json: bool, classes: bool, words: bool, threads: int | None
) -> None:
    """Describe a model or a counts file."""
    if classes and words:
        raise click.UsageError("give either --classes or --words")
    with running.opened(output) as target:
        if words:
            vocabulary = lmkit.load(file, threads=threads).vocabulary
            running.write_lines(target, [running.json_line(vocabulary)] if as_json else vocabulary)
            return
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


def _explanation_rows(words: list["lmkit.WordExplanation"]) -> Iterator[list[str]]:
    yield ["word", "log10 p", "term", "from"]
    for word in words:
        start = [word.word, f"{word.log10_prob:.4f}"]
        for term in word.terms:
            yield [*start, f"{term.log10_prob:+.4f}", f"{term.kind:8}  {' '.join(term.words)}".rstrip()]
            start = ["", ""]
        if word.shares:
            yield ["", "", "", "shares    " + ", ".join(f"{name} {share:.0%}" for name, share in word.shares)]
    yield ["total", f"{sum(word.log10_prob for word in words):.4f}", "", ""]


@command("explain", 'lmkit explain model.lm "the state of the onion"')
@options.model
@click.argument("words", metavar="WORDS...", nargs=-1, required=True)
@options.output
@click.option("--json", "as_json", is_flag=True, help="Write JSON Lines, with one line for each word.")
@options.no_bos
@options.no_eos
@following_flags
@options.tokenizer_flags()
@options.common()
def explain_command(
    model: str,
    words: tuple[str, ...],
    output: str,
    as_json: bool,
    no_bos: bool,
    no_eos: bool,
    following: Following,
    threads: int | None,
    text: TextKeywords,
) -> None:
    """Show why each word of a sentence has its score.

    A word's log10 probability is that of the n-gram that matched, plus the back-off weight of each longer
    context. For a mixture, each part's share of the probability follows.
    """
    with running.opened(output) as target:
        loaded, text = running.load(model, threads, text)
        weight = following.weight_for(loaded, text)
        found = loaded.explain(" ".join(words), not no_bos, not no_eos, static=following.static, cache=weight)
        if as_json:
            running.write_lines(target, (running.json_line(word.to_dict()) for word in found))
        else:
            running.write_lines(target, terminal.aligned(list(_explanation_rows(found)), "<>><"))


@command("top", "lmkit top train.txt -n 2 --top 20", 'lmkit top train.txt --phrase "of the"')
@options.counting()
@click.option(
    "--top", type=click.IntRange(0), metavar="K", default=10, help="How many n-grams to list; 0 lists all."
)
@click.option("--phrase", metavar="WORDS", help="Print only how often these words occur in a row.")
@options.common()
def top_command(
    inputs: tuple[str, ...],
    output: str,
    order: int | None,
    top: int,
    phrase: str | None,
    text: TextKeywords,
    **settings: Any,
) -> None:
    """List the most frequent n-grams.

    Each INPUT is text or counts; the default is standard input. Writes an n-gram, a tab and its count on
    each line. <s> and </s> count as words.
    """
    from lmkit.api.options import CountingOptions
    from lmkit.corpus.sources import inputs_of
    from lmkit.corpus.unknown import phrase_ids
    from lmkit.counting.collect import collect
    from lmkit.counting.frequent import frequent_ngrams
    from lmkit.text.vocabulary import Vocabulary, growing_lexicon

    shared = CountingOptions(TextOptions(**text), **settings)
    with running.opened(output) as target, shared.workspace() as work:
        how = shared.counting(order)
        if phrase is not None:
            length = len(phrase_ids(phrase, Vocabulary(growing_lexicon(), how.tokenizer))[0])
            how = replace(how, default_order=min(max(length, 1), MAX_ORDER))
        counts = collect(inputs_of(options.paths_or_stdin(inputs)), how, work)[0]
        if phrase is not None:
            running.write_lines(target, [str(lmkit.Counts(counts, work).frequency(phrase))])
            return
        for ranked in frequent_ngrams(counts, counts.trie.order, top, work):
            if target.is_terminal:
                running.write_lines(
                    target, terminal.aligned([[words, f"{n:,}"] for words, n in ranked], "<>")
                )
            else:
                running.write_lines(target, (f"{words}\t{n}" for words, n in ranked))


def _comparison_row(result: "lmkit.MethodResult") -> list[str]:
    found = result.comparison
    change = ["", ""]
    if result.method != "mkn" and (interval := found.relative_difference_interval) is not None:
        change = [f"{found.relative_difference:+.1%}", "{:+.1%} to {:+.1%}".format(*interval)]
    return [
        result.method,
        "document" if result.follows_document else "sentence",
        f"{found.evaluation.perplexity:.2f}",
        *change,
        terminal.duration(result.cpu_seconds),
        terminal.file_size(result.model_bytes),
    ]


@command(
    "compare",
    "lmkit compare corpus.txt --plot methods.png",
    "lmkit compare corpus.txt -n 5 --methods plre,plre+cache",
)
@options.texts
@options.output
@click.option(
    "-n",
    "--order",
    type=click.IntRange(2, MAX_ORDER),
    metavar="N",
    default=DEFAULT_ORDER,
    help="The length of the longest n-grams.",
)
@click.option(
    "--methods",
    metavar="NAMES",
    default=COMPARED_METHODS,
    show_default=COMPARED_METHODS.replace(",", ", "),
    help="The methods to try, named as the train- commands and separated by commas; +cache adds a cache.",
)
@click.option("--plot", type=TARGET, metavar="FILE", help="Plot the results as PNG, SVG or PDF.")
@click.option("--json", "as_json", is_flag=True, help="Write JSON Lines, with one line for each method.")
@options.vocabulary
@options.text_flags(without="keep_empty ids")
@options.memory
@options.common(seed=True)
def compare_command(
    texts: tuple[str, ...], output: str, as_json: bool, text: TextKeywords, **settings: Any
) -> None:
    """Train each method on one corpus, and compare them.

    A tenth of the documents is the test text, and another tenth fits the cache. The default TEXT is standard
    input.
    """
    source = options.paths_or_stdin(texts)
    with running.opened(output) as target:
        results = lmkit.compare(source, **settings, **text)
        if as_json:
            running.write_lines(target, (running.json_line(result.to_dict()) for result in results))
        else:
            running.write_lines(
                target, terminal.aligned([_COMPARISON_HEADER, *map(_comparison_row, results)], "<<>>>>>")
            )


@command("verify", "lmkit verify model.lm")
@options.model
@options.output
@options.memory
@options.common()
def verify_command(model: str, output: str, threads: int | None) -> None:
    """Check a file's checksums and distributions.

    Exits with 1 if the model or counts file is damaged, or if a distribution does not sum to one.
    """
    from lmkit.runtime.messages import never_silent

    with running.opened(output) as target:
        with never_silent("verifying"):
            lmkit.verify(model, threads=threads)
        running.write_lines(target, [f"{model}: OK"])


@command(
    "completion",
    'eval "$(lmkit completion bash)"',
    "lmkit completion fish > ~/.config/fish/completions/lmkit.fish",
)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@options.version
def completion_command(shell: str) -> None:
    """Print the script that makes a shell complete commands and options."""
    from click.shell_completion import get_completion_class

    kind = get_completion_class(shell)
    assert kind is not None
    group = click.get_current_context().find_root().command
    click.echo(kind(group, {}, "lmkit", "_LMKIT_COMPLETE").source())
