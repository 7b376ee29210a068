"""Fit the default discounts of `train-plre`, and print TABLES for lmkit/estimators/plre/defaults.py.

    python -m scripts.fit_plre_defaults CORPUS_FOLDER...

Only training and validation text is read. Each corpus gives several settings, so that the weights serve
short texts and characters as well as words.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from lmkit._core.arrays import Doubles
from lmkit.api.options import CountingOptions
from lmkit.corpus.held_out import read_valid, split_valid
from lmkit.corpus.sources import inputs_of
from lmkit.counting.collect import collect
from lmkit.estimators.base import Job
from lmkit.estimators.optimize import minimize
from lmkit.estimators.plre import LowRankEnsemble
from lmkit.estimators.plre.defaults import kneser_ney_weights, table_for
from lmkit.estimators.plre.held_out import HeldOut, Likelihood, sample
from lmkit.runtime.workspace import Workspace
from scripts.bench.corpus import first_words, unpack

# The order, the most words of training text, and whether tokens are characters.
SETTINGS = [(2, 10**6, False), (3, 10**8, False), (5, 400_000, False), (3, 20_000, False), (8, 150_000, True)]
TOKENS = 30_000
NAMES = ["top bigrams", "lower bigrams", "top n-grams", "lower n-grams"]
PRIOR = 2.0  # nats per squared weight


def likelihoods(folder: Path, scratch: Path, work: Workspace) -> Iterator[Likelihood]:
    corpus, part = unpack(folder, scratch), scratch / "part.txt"
    for order, words, chars in SETTINGS:
        first_words(corpus.train, words, part)
        how = CountingOptions(chars=chars).counting(order)
        counts = collect(inputs_of(part), how, work, False)[0]
        valid = split_valid(read_valid([corpus.valid], how.reader), counts.vocabulary, how.reader, work)
        run = LowRankEnsemble().factorised(Job(counts, None, valid, 0, work))
        text = HeldOut(counts.trie, run.orders, sample(valid.ids, TOKENS))
        yield text.likelihood([fitted.offsets for fitted in run.fitted], run.ensembles)


@click.command()
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(folders: tuple[Path, ...]) -> None:
    with tempfile.TemporaryDirectory() as scratch, Workspace() as work:
        cases = [case for folder in folders for case in likelihoods(folder, Path(scratch), work)]
    unigrams = kneser_ney_weights()
    scale = 300 / sum(len(case.uniform) for case in cases)

    def objective(x: Doubles) -> tuple[float, Doubles]:
        tables = x.reshape(len(NAMES), *unigrams.shape)
        value, gradient = PRIOR * (x**2).sum(), 2 * PRIOR * tables
        for case in cases:
            used = [NAMES.index(table_for(k, len(case.steps))) for k in range(1, len(case.steps))]
            log_likelihood, slopes = case(np.array([unigrams, *tables[used]]))
            value -= log_likelihood
            np.subtract.at(gradient, used, slopes[1:])
        return value * scale, gradient.ravel() * scale

    limit = np.full(len(NAMES) * unigrams.size, 8.0)
    best = minimize(objective, 0 * limit, -limit, limit, 200, 1e-4).round(2) + 0
    click.echo(f"TABLES = {dict(zip(NAMES, best.reshape(-1, *unigrams.shape).tolist(), strict=True))}")


if __name__ == "__main__":
    main()
