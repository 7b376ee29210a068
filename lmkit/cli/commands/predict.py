import os
import select
import stat
from typing import Any

import click

import lmkit
from lmkit.cli import adapting, options, parsing, running, terminal

_PATIENCE_SECONDS = 2
_LONGEST_LINE = 1 << 20
_BREAKS = {code: 0x2400 + code for code in b"\t\n\r"}  # A tokenizer's token may stand for one of these.


def _piped_words() -> str:
    """Return the line on standard input, if that is a pipe or a file. A pipe may be left open and idle."""
    from lmkit.runtime.messages import log
    from lmkit.storage.streams import open_stream

    mode = os.fstat(0).st_mode
    if not stat.S_ISFIFO(mode) and not stat.S_ISREG(mode):
        return ""
    if not select.select([0], [], [], _PATIENCE_SECONDS)[0]:
        log.warning("nothing has come on standard input, so there are no words; give them as arguments")
        return ""
    with open_stream("-") as stream:
        text = stream.read(_LONGEST_LINE + 1)
    if len(text) > _LONGEST_LINE or b"\n" in text.rstrip():
        raise lmkit.UsageError(
            "standard input has more than the start of one sentence; give one line, "
            "or give the words as arguments ('' for none)"
        )
    return text.rstrip(b"\r\n").decode("utf-8", "surrogateescape")


@click.command(
    "predict", cls=parsing.Command, epilog=options.example('lmkit predict model.lm "the state of" --top 5')
)
@options.model
@click.argument("words", metavar="[WORDS]...", nargs=-1)
@options.output
@click.option(
    "--top", type=click.IntRange(0), metavar="K", default=10, help="How many words to list; 0 lists all."
)
@click.option(
    "--starts-with",
    metavar="TEXT",
    default="",
    show_default=False,
    help="List only the words that start with TEXT.",
)
@click.option("--no-bos", is_flag=True, help="Do not put <s> before the words.")
@click.option("--json", "as_json", is_flag=True, help="Write JSON Lines.")
@click.option(
    "--history",
    type=options.FILE,
    metavar="TEXT",
    help="A file with the document so far, for an ensemble, a topic model or the cache.",
)
@adapting.flags
@options.spellings
@options.raw_text
@options.common()
def command(
    model: str,
    words: tuple[str, ...],
    output: str,
    no_bos: bool,
    as_json: bool,
    vocab: str | None,
    threads: int | None,
    **settings: Any,
) -> None:
    """List the most probable next words.

    Writes a word, a tab and its probability on each line. </s> is the end of the sentence. Without WORDS,
    a line piped in is the context.
    """
    cache = adapting.CacheChoice.take(settings)
    with running.opened(output) as target:
        if not words and "-" not in (model, vocab, cache.valid, settings["history"]):
            words = (_piped_words(),)
        loaded = running.load(model, threads, settings, vocab)
        ranked = loaded.predict(
            " ".join(words), bos=not no_bos, cache=cache.weight_for(loaded, settings), **settings
        )
        if as_json:
            running.write_lines(
                target, (running.json_line({"word": word, "probability": prob}) for word, prob in ranked)
            )
        elif target.is_terminal:
            rows = [[word, f"{prob:.6f}" if prob >= 1e-4 else f"{prob:.2e}"] for word, prob in ranked]
            running.write_lines(target, terminal.aligned(rows, "<>"))
        else:
            running.write_lines(target, (f"{word.translate(_BREAKS)}\t{prob:.8g}" for word, prob in ranked))
