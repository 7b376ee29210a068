"""The commands that make a model from others."""

from collections.abc import Callable
from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running
from lmkit.cli.options import F
from lmkit.cli.parsing import FILE, command
from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.runtime.defaults import DEFAULT_CACHE_WEIGHT
from lmkit.runtime.limits import MAX_ORDER


def _export_flags() -> Callable[[F], F]:
    return options.combine(
        options.size,
        options.adapt,
        options.spellings,
        options.text_flags(without="keep_empty"),
        options.memory,
        options.common(),
    )


@command(
    "dump-arpa",
    "lmkit dump-arpa model.lm -o model.arpa.gz",
    "lmkit dump-arpa topics.lm --adapt manuals.txt -o manuals.arpa",
)
@options.model
@options.output
@_export_flags()
def dump_arpa_command(
    model: str, output: str, vocab: str | None, threads: int | None, text: TextKeywords, **settings: Any
) -> None:
    """Write a model as ARPA, for decoders.

    An output named *.gz, *.bz2, *.xz or *.zst is compressed.
    """
    with running.opened(output) as target:
        lmkit.load(model, vocab=vocab, threads=threads).save_arpa(target, **settings, **text)


@command(
    "dump-kenlm",
    "lmkit dump-kenlm model.lm -o model.kenlm",
    "lmkit dump-kenlm model.arpa.gz --type trie --quantize 8 --compress-pointers -o small.kenlm",
)
@options.model
@options.output
@click.option(
    "--type",
    type=click.Choice(["probing", "trie"]),
    show_default="probing, unless an option needs a trie",
    help="Probing is faster, and a trie is smaller.",
)
@click.option(
    "--quantize", type=options.BITS, metavar="BITS", help="Round a trie's values to this many bits; try 8."
)
@click.option("--compress-pointers", is_flag=True, help="Make a trie smaller still, and a little slower.")
@_export_flags()
def dump_kenlm_command(
    model: str, output: str, vocab: str | None, threads: int | None, text: TextKeywords, **settings: Any
) -> None:
    """Write a model as a KenLM binary, for decoders that are built on KenLM."""
    with running.opened(output, binary=True) as target:
        lmkit.load(model, vocab=vocab, threads=threads).save_kenlm(target, **settings, **text)


@command(
    "load-arpa",
    "lmkit load-arpa model.arpa.gz -o model.lm",
    "lmkit load-arpa model.arpa --quantize 8 -o small.lm",
    "lmkit load-arpa model.lm --hashed -o fast.lm",
)
@click.argument("file", type=FILE, default="-")
@options.output
@click.option("--chars", is_flag=True, help="The model's words are characters: split text into them.")
@click.option(
    "--unk",
    metavar="WORD",
    show_default="<unk>, <UNK>, or the one that lmkit wrote",
    help="The file's unknown word.",
)
@options.spellings
@options.tokenizer_flags("encoding")
@options.layouts
@options.memory
@options.common()
def load_arpa_command(file: str, output: str, text: TextKeywords, **settings: Any) -> None:
    """Convert ARPA to a binary model, which opens at once.

    FILE may also be any other model, to convert it with --hashed. The default is standard input.
    """
    from lmkit.formats.opening import open_model

    with running.model_output(output, running.model_form(output, settings)) as made:
        made.append(lmkit.Model(open_model(file, TextOptions(**text), **settings)))


@command(
    "prune",
    "lmkit prune model.lm --size 25% -o small.lm",
    "lmkit prune model.arpa.gz --threshold 1e-7 -o small.arpa.gz",
    "lmkit prune model.kenlm --vocab words.txt --order 3 -o small.arpa",
)
@options.model
@options.output
@click.option(
    "--threshold",
    type=float,
    metavar="T",
    help="Drop each n-gram whose removal raises the perplexity by a fraction below T.",
)
@options.size
@click.option(
    "--vocab",
    type=FILE,
    metavar="FILE",
    help="Keep only the n-grams whose words are all in this file.",
)
@click.option(
    "-n", "--order", type=click.IntRange(1, MAX_ORDER), metavar="N", help="Drop the n-grams longer than N."
)
@click.option(
    "--refit/--no-refit",
    default=True,
    help="Adjust the remaining probabilities to make up for the dropped n-grams.",
)
@options.model_form
@options.memory
@options.common()
def prune_command(model: str, output: str, **settings: Any) -> None:
    """Drop the n-grams that matter least.

    Give --size or --threshold, --vocab, --order, or several. MODEL may be of any kind; the result is a
    back-off model.
    """
    with running.model_output(output, running.model_form(output, settings)) as made:
        made.append(lmkit.prune(model, **settings))


@command("quantize", "lmkit quantize model.lm -o small.lm")
@options.model
@options.output
@click.option(
    "--bits",
    type=options.BITS,
    metavar="BITS",
    default=8,
    help="How many bits each probability and back-off weight gets.",
)
@options.spellings
@options.memory
@options.common()
def quantize_command(model: str, output: str, bits: int, vocab: str | None, threads: int | None) -> None:
    """Round a model's values, for a smaller binary file.

    The commands that make models do the same with --quantize.
    """
    with running.model_output(output, running.model_form(output, {"quantize": bits})) as made:
        made.append(lmkit.load(model, vocab=vocab, threads=threads))


@command(
    "mix",
    "lmkit mix general.lm domain.lm --valid valid.txt -o mixed.lm",
    "lmkit mix a.arpa b.arpa --weights 0.3,0.7 -o mixed.arpa",
    "lmkit mix plre.lm topics.lm --exact --cache --valid valid.txt -o best.lm",
)
@click.argument("models", metavar="MODEL MODEL...", nargs=-1, type=FILE)
@options.output
@click.option(
    "--weights",
    metavar="W...",
    cls=parsing.Numbers,
    show_default="equal",
    help="One weight per model. They must sum to one.",
)
@click.option("--valid", type=FILE, metavar="FILE", help="Fit the weights on this held-out text.")
@click.option(
    "--exact", is_flag=True, help="Store the models themselves, and mix their probabilities exactly."
)
@click.option("--cache", is_flag=True, help="With --exact: store a cache of the document too.")
@click.option(
    "--cache-weight",
    type=float,
    metavar="W",
    show_default=f"{DEFAULT_CACHE_WEIGHT}, or fitted on --valid",
    help="Store the cache with this weight, from 0 to 1.",
)
@options.spellings
@options.text_flags()
@options.model_form
@options.memory
@options.common()
def mix_command(models: tuple[str, ...], output: str, text: TextKeywords, **settings: Any) -> None:
    """Mix several models by linear interpolation.

    They may differ in kind, order and vocabulary. The result is one back-off model, as decoders need; with
    --exact it is the true mixture, which holds the models themselves.
    """
    if (weight := settings.pop("cache_weight")) is not None:
        settings["cache"] = weight
    with running.model_output(output, running.model_form(output, settings)) as made:
        made.append(lmkit.mix(models, **settings, **text))
