"""The commands that count and train."""

import time
from collections.abc import Callable
from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running
from lmkit.cli.options import F, combine
from lmkit.cli.parsing import FILE, TARGET, Numbers, command
from lmkit.corpus.options import TextKeywords
from lmkit.runtime import defaults
from lmkit.runtime.defaults import (
    CLASS_PASSES,
    DEFAULT_CLASSES,
    ENSEMBLE_ORDER,
    HPY_BURN_IN,
    HPY_SAMPLES,
    HPYD_BURN_IN,
    HPYD_MAX_TOPICS,
    HPYD_SAMPLES,
    MKN_DISCOUNTS,
    SAMPLER_CHAINS,
)


def _sampling(burn_in: int, samples: int) -> Callable[[F], F]:
    return combine(
        click.option(
            "--burn-in",
            type=int,
            metavar="N",
            default=burn_in,
            help="How many sweeps of the sampler to discard at the start.",
        ),
        click.option(
            "--samples",
            type=int,
            metavar="N",
            default=samples,
            help="How many sweeps to average in each chain.",
        ),
        click.option(
            "--chains",
            type=int,
            metavar="N",
            default=SAMPLER_CHAINS,
            help="How many independent chains to run.",
        ),
        click.option(
            "--discount",
            cls=Numbers,
            metavar="X...",
            show_default="sampled",
            help="Fix the discount, from 0 to below 1. Give one per order from the unigrams up; "
            "the last also applies to higher orders.",
        ),
        click.option(
            "--strength",
            cls=Numbers,
            metavar="X...",
            show_default="sampled",
            help="Fix the strength. Give one per order, as for --discount.",
        ),
        click.option(
            "--dirichlet", is_flag=True, help="Use no discount, which gives the hierarchical Dirichlet model."
        ),
        click.option(
            "--checkpoint",
            type=TARGET,
            metavar="FILE",
            help="Save the sampler's state to this file regularly, and resume from it if it exists.",
        ),
        click.option(
            "--trace", type=TARGET, metavar="FILE", help="Write a row of TSV for each sweep and chain."
        ),
    )


@command(
    "train-mkn",
    "lmkit train-mkn -n 5 train.txt -o model.lm",
    "lmkit train-mkn train.txt --prune 0 0 1 -o model.arpa.gz",
)
@options.training()
@click.option(
    "--discounts", type=int, metavar="N", default=MKN_DISCOUNTS, help="How many discounts each order has."
)
@options.discounting
@options.cluster
@options.common()
def train_mkn_command(**settings: Any) -> None:
    """Train a modified Kneser-Ney model, as KenLM does.

    Each INPUT is text or counts; the default is standard input.
    """
    running.train("mkn", **settings)


@command("train-kn", "lmkit train-kn -n 4 train.txt -o model.lm")
@options.training()
@click.option(
    "--discount", type=float, metavar="D", show_default="estimated", help="A fixed discount, in (0, 1]."
)
@options.discounting
@options.cluster
@options.common()
def train_kn_command(**settings: Any) -> None:
    """Train a Kneser-Ney model.

    Each INPUT is text or counts; the default is standard input.
    """
    running.train("kn", **settings)


@command("train-wb", "lmkit train-wb -n 4 train.txt -o model.lm")
@options.training(tunes=False)
@options.backoff
@options.prune
@options.cluster
@options.common()
def train_wb_command(**settings: Any) -> None:
    """Train a Witten-Bell model, which suits tiny or repetitive text.

    Each INPUT is text or counts; the default is standard input.
    """
    running.train("wb", **settings)


@command("train-katz", "lmkit train-katz train.txt --prune 0 0 1 -o model.arpa")
@options.training(tunes=False)
@options.prune
@options.cluster
@options.common()
def train_katz_command(**settings: Any) -> None:
    """Train a Katz back-off model with Good-Turing discounts, SRILM's default.

    Each INPUT is text or counts; the default is standard input.
    """
    running.train("katz", **settings)


class _Powers(parsing.Numbers):
    def numbers(self, parts: list[str]) -> list[float]:
        try:
            return [] if parts == ["none"] else super().numbers(parts)
        except click.BadParameter:
            raise click.BadParameter("give numbers between 0 and 1, or `none` alone") from None


@command(
    "train-plre",
    "lmkit train-plre train.txt --valid valid.txt -o model.lm",
    "lmkit train-plre train.txt --paper --power 0.6,0.3 --rank 0.005 -o paper.lm",
)
@options.training()
@click.option(
    "--power",
    cls=_Powers,
    metavar="P...",
    default=[str(defaults.PLRE_POWER)],
    help="Powers of the counts, between 0 and 1, such as 0.6,0.3. `none` gives Kneser-Ney.",
)
@click.option(
    "--rank",
    cls=parsing.Numbers,
    metavar="K...",
    show_default="grows with the text",
    help="The highest rank of a factorisation. A value below 1 is a fraction of the vocabulary size. "
    "Give one, or one per power.",
)
@click.option(
    "--iterations",
    type=int,
    metavar="N",
    show_default=f"{defaults.PLRE_ITERATIONS}; {defaults.PLRE_PAPER_ITERATIONS} with --paper",
    help="The iterations of each factorisation. Stopping early prevents overfitting.",
)
@click.option(
    "--ensemble",
    type=int,
    metavar="N",
    show_default=f"{defaults.PLRE_ENSEMBLE}, shared among the powers; "
    f"{defaults.PLRE_PAPER_ENSEMBLE} with --paper",
    help="How many factorisations of each power to average.",
)
@click.option(
    "--paper", is_flag=True, help="Use the paper's discounts, and unrounded factors for every word."
)
@options.cluster
@options.common(seed=True)
def train_plre_command(**settings: Any) -> None:
    """Train a power low-rank ensemble (PLRE).

    Each INPUT is text or counts; the default is standard input. --valid fits the discounts, and chooses
    the ranks and iterations that are not given.
    """
    running.train("plre", **settings)


@command(
    "train-hpy",
    "lmkit train-hpy train.txt --valid valid.txt -o model.lm",
    "lmkit train-hpy train.txt --checkpoint run.state --trace run.tsv -o model.arpa.gz",
)
@options.training(spills=False)
@_sampling(HPY_BURN_IN, HPY_SAMPLES)
@options.common(seed=True)
def train_hpy_command(**settings: Any) -> None:
    """Train a hierarchical Pitman-Yor model by Gibbs sampling.

    Each INPUT is text or counts; the default is standard input. The samples are averaged into an ordinary
    back-off model.
    """
    running.train("hpy", **settings)


@command(
    "train-hpyd",
    "lmkit train-hpyd train.txt --valid valid.txt -o model.lm",
    "lmkit train-hpyd unbroken.txt --document-lines 30 -o model.lm",
)
@options.training(spills=False, counts=False)
@click.option(
    "--max-topics", type=int, metavar="N", default=HPYD_MAX_TOPICS, help="Learn at most this many topics."
)
@click.option(
    "--document-lines", type=int, metavar="N", help="Also start a new document after every N sentences."
)
@_sampling(HPYD_BURN_IN, HPYD_SAMPLES)
@options.common(seed=True)
def train_hpyd_command(**settings: Any) -> None:
    """Train a Pitman-Yor model with topics, which adapts to the document.

    Each INPUT is text; the default is standard input. A blank line or a new file starts a document.
    """
    running.train("hpyd", **settings)


@command(
    "train-class",
    "lmkit train-class train.txt --classes 500 -o model.lm",
    "lmkit train-class train.txt --class-map classes.txt -o model.lm",
)
@options.training(spills=False)
@click.option(
    "--classes", type=int, metavar="N", show_default=str(DEFAULT_CLASSES), help="How many classes to find."
)
@click.option(
    "--passes",
    type=int,
    metavar="N",
    show_default=str(CLASS_PASSES),
    help="Make at most this many passes of the exchange algorithm over the vocabulary.",
)
@click.option(
    "--class-map",
    type=FILE,
    metavar="FILE",
    help="Use the classes in this file, which has a word and its class on each line.",
)
@options.prune
@options.common(seed=True)
def train_class_command(**settings: Any) -> None:
    """Train an n-gram model of word classes.

    Each INPUT is text or counts; the default is standard input. `lmkit info --classes` lists the classes.
    """
    running.train("class", **settings)


@command(
    "train-ensemble",
    "lmkit train-ensemble train.txt -o model.lm",
    "lmkit train-ensemble train.txt --valid valid.txt --static -o sentences.lm",
)
@options.training(spills=False, counts=False, order=ENSEMBLE_ORDER)
@click.option("--static", is_flag=True, help="Make a model that scores each sentence by itself.")
@options.common(seed=True)
def train_ensemble_command(**settings: Any) -> None:
    """Train the best model that lmkit can make.

    It mixes PLRE, Kneser-Ney, class models and caches, with weights that depend on the context. Each INPUT is
    text; the default is standard input. The model follows the document, which ends at a blank line.
    """
    running.train("ensemble", **settings)


@command("count", "lmkit count -n 5 a.txt -o a.counts", "lmkit count a.counts b.counts -o all.counts")
@options.counting()
@click.option(
    "--text",
    "as_text",
    is_flag=True,
    help="Write text in SRILM's format: an n-gram, a tab and its count on each line.",
)
@options.cluster
@options.common()
def count_command(
    inputs: tuple[str, ...],
    output: str,
    as_text: bool,
    cluster: str | None,
    text: TextKeywords,
    **settings: Any,
) -> None:
    """Count n-grams, or merge counts files.

    Each INPUT is text or counts; the default is standard input.
    """
    start = time.monotonic()
    if cluster is not None:
        remote = running.on_cluster(cluster, settings)
        running.report_remote(
            remote.count(inputs or "-", output, text=as_text, **text, **settings), output, "counts", start
        )
        return
    with (
        options.limited(settings.pop("memory"), settings.pop("temp_dir")),
        running.opened(output, binary=not as_text) as target,
    ):
        counts = lmkit.count(options.paths_or_stdin(inputs), **text, **settings)
        counts.save(target, text=as_text)
    running.report_written(counts.info(), target.name, "counts", target.size, start)
