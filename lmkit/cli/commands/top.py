import os
from collections.abc import Iterable
from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running, terminal
from lmkit.runtime.limits import MAX_ORDER


def _order_for(phrase: str, source: Iterable[Any], settings: dict[str, Any]) -> int | None:
    """Return the phrase's length in tokens, or None if a counts file brings its own order and tokenizer."""
    from lmkit.api.options import CountingOptions
    from lmkit.corpus.unknown import phrase_ids
    from lmkit.storage.kinds import Kind, identify
    from lmkit.storage.streams import open_stream
    from lmkit.text.vocabulary import Vocabulary, growing_lexicon

    for path in filter(os.path.isfile, source):
        with open_stream(path) as stream:
            if identify(stream.head()) is Kind.LMKIT:
                return None
    tokenizer = CountingOptions.take({**settings, "vocab": None}).counting(None).tokenizer
    return min(max(len(phrase_ids(phrase, Vocabulary(growing_lexicon(), tokenizer))[0]), 1), MAX_ORDER)


@click.command(
    "top",
    cls=parsing.Command,
    epilog=options.example("lmkit top train.txt -n 2 --top 20", 'lmkit top train.txt --phrase "of the"'),
)
@options.counting()
@click.option(
    "--top", type=click.IntRange(0), metavar="K", default=10, help="How many n-grams to list; 0 lists all."
)
@click.option("--phrase", metavar="WORDS", help="Print only how often these words occur in a row.")
@options.common()
def command(inputs: tuple[str, ...], output: str, top: int, phrase: str | None, **settings: Any) -> None:
    """List the most frequent n-grams.

    Each INPUT is text or counts; the default is standard input. Writes an n-gram, a tab and its count on
    each line. <s> and </s> count as words.
    """
    source = options.paths_or_stdin(inputs)
    with running.opened(output) as target:
        if phrase is not None:
            settings["order"] = settings["order"] or _order_for(phrase, source, settings)
            running.write_lines(target, [str(lmkit.count(source, **settings).frequency(phrase))])
            return
        ranked = lmkit.count(source, **settings).top(top)
        if target.is_terminal:
            running.write_lines(target, terminal.aligned([[words, f"{n:,}"] for words, n in ranked], "<>"))
        else:
            running.write_lines(target, (f"{words}\t{n}" for words, n in ranked))
