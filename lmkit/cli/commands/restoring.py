"""The command that restores text."""

from typing import Any

import click

from lmkit.cli import options, running
from lmkit.cli.parsing import FILE, command
from lmkit.corpus.options import TextKeywords
from lmkit.runtime.defaults import DEFAULT_MARKS


@command(
    "restore",
    "lmkit restore model.lm transcript.txt --case --punctuation",
    "lmkit restore model.lm scans.jsonl --field text --spaces --spelling -o mended.jsonl",
)
@options.model
@options.texts
@options.output
@click.option("--case", is_flag=True, help="A word may become one of the model's that differs only in case.")
@click.option("--accents", is_flag=True, help="A word may become one that differs only in its accents.")
@click.option("--punctuation", is_flag=True, help="A mark of punctuation may follow a word.")
@click.option("--marks", metavar="CHARS", show_default=DEFAULT_MARKS, help="The marks for --punctuation.")
@click.option("--spaces", is_flag=True, help="Spaces may be put in.")
@click.option("--spelling", is_flag=True, help="A word may become one that is an edit or two away.")
@click.option(
    "--map",
    type=FILE,
    metavar="FILE",
    help="Replace words by their candidates. Each line of FILE has a word and then its candidates, each with "
    "an optional probability.",
)
@click.option("--json", is_flag=True, help="Write JSON Lines that list each change with its place.")
@options.text_flags(without="keep_empty ids tokenizer eos_id")
@options.common()
def restore_command(
    model: str, texts: tuple[str, ...], output: str, threads: int | None, text: TextKeywords, **settings: Any
) -> None:
    """Put case, punctuation, accents, spaces or spelling right.

    Writes the most probable text that each line could have come from. The options combine, and all that they
    do not change stays as it was. Records come out in their own format. With -o DIR/, each input gets its own
    output file. The default TEXT is standard input.
    """
    with running.opened_shards(output) as target:
        loaded, text = running.load(model, threads, text)
        loaded.write_restored(options.paths_or_stdin(texts), target, **settings, **text)
