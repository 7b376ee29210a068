from typing import Any

import click

import lmkit
from lmkit.cli import decoding, options, parsing, running


@click.command(
    "rescore",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit rescore model.lm valid.nbest --references valid.txt",
        "lmkit rescore model.lm test.nbest --alpha 0.5 --beta 1 -o best.tsv",
    ),
)
@options.model
@click.argument("nbest", type=options.FILE, default="-")
@options.output
@decoding.weights("--references")
@click.option(
    "--references",
    type=options.FILE,
    metavar="FILE",
    help="Fit the weights on this file of ids and true transcripts, and report the word error rate.",
)
@options.tokenizing
@options.encoding
@options.common()
def command(model: str, nbest: str, output: str, threads: int | None, **settings: Any) -> None:
    """Rerank another decoder's n-best lists.

    NBEST has an id, a score and a text on each line, with tabs between them, or is in Moses's format. A
    higher score is better. Writes each id, a tab, and the text with the highest
    score + alpha * ln p(text) + beta * words.
    """
    from lmkit.runtime.messages import log

    with running.opened(output) as target:
        found = lmkit.rescore(running.load(model, threads, settings), nbest, **settings)
        running.write_lines(target, (f"{key}\t{text}" for key, text in found.best.items()))
    if found.errors and found.errors_before and found.errors_at_best:
        if settings["alpha"] is None or settings["beta"] is None:
            log.info("fitted weights: --alpha %g --beta %g", found.alpha, found.beta)
        log.info("word error rate: %s", found.errors)
        before, oracle = found.errors_before.rate, found.errors_at_best.rate
        log.info("%s", f"the lists' own choice gives {before:.2%}, and the best possible one {oracle:.2%}")
