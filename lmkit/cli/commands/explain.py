from collections.abc import Iterator
from typing import Any

import click

import lmkit
from lmkit.cli import adapting, options, parsing, running, terminal


def _rows(words: list["lmkit.WordExplanation"]) -> Iterator[list[str]]:
    yield ["word", "log10 p", "term", "from"]
    for word in words:
        start = [word.word, f"{word.log10_prob:.4f}"]
        for term in word.terms:
            yield [*start, f"{term.log10_prob:+.4f}", f"{term.kind:8}  {' '.join(term.words)}".rstrip()]
            start = ["", ""]
        if word.shares:
            yield ["", "", "", "shares    " + ", ".join(f"{name} {share:.0%}" for name, share in word.shares)]
    yield ["total", f"{sum(word.log10_prob for word in words):.4f}", "", ""]


@click.command(
    "explain", cls=parsing.Command, epilog=options.example('lmkit explain model.lm "the state of the onion"')
)
@options.model
@click.argument("words", metavar="WORDS...", nargs=-1, required=True)
@options.output
@click.option("--json", "as_json", is_flag=True, help="Write JSON Lines, with one line for each word.")
@click.option("--no-bos", is_flag=True, help="Do not put <s> before the words.")
@click.option("--no-eos", is_flag=True, help="Do not score </s> after the words.")
@adapting.flags
@options.tokenizing
@options.common()
def command(
    model: str,
    words: tuple[str, ...],
    output: str,
    as_json: bool,
    no_bos: bool,
    no_eos: bool,
    threads: int | None,
    **settings: Any,
) -> None:
    """Show why each word of a sentence has its score.

    A word's log10 probability is that of the n-gram that matched, plus the back-off weight of each longer
    context. For a mixture, each part's share of the probability follows.
    """
    cache = adapting.CacheChoice.take(settings)
    with running.opened(output) as target:
        loaded = running.load(model, threads, settings)
        weight = cache.weight_for(loaded, settings)
        found = loaded.explain(" ".join(words), not no_bos, not no_eos, cache=weight, **settings)
        if as_json:
            running.write_lines(target, (running.json_line(word.to_dict()) for word in found))
        else:
            running.write_lines(target, terminal.aligned(list(_rows(found)), "<>><"))
