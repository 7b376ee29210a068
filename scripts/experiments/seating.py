"""The Pitman-Yor sampler's mean table counts, which no model file keeps."""

import numpy as np

import lmkit
from lmkit._core.arrays import Array, Doubles
from lmkit.counting.counts import NgramCounts
from lmkit.estimators.base import Job
from lmkit.estimators.mcmc.chain import mean_parameters
from lmkit.estimators.mcmc.run import run_chains
from lmkit.estimators.pitman_yor import PitmanYor
from lmkit.estimators.pitman_yor.sampler import PlainSampler
from lmkit.runtime.defaults import DEFAULT_SEED
from lmkit.runtime.workspace import Workspace
from scripts.experiments.experiment import Experiment

_FEW = 5  # A bin with fewer n-grams shows only their quirks.


def training_counts(experiment: Experiment, order: int) -> NgramCounts:
    return lmkit.count(experiment.text("train"), order)._counts


def sample_tables(counts: NgramCounts, options: PitmanYor) -> tuple[Doubles, float]:
    """Return the mean number of tables of each n-gram of the top order, and that order's mean discount."""
    with Workspace() as work:
        job = Job(counts, None, None, DEFAULT_SEED, work)
        sampler = PlainSampler(options, job)
        run_chains(sampler, options, job)
        tables = sampler.mean_tables(counts.trie.order - 1).astype(float)
    discount = mean_parameters(sampler.chains, counts.trie.order - 1, options)[0]
    return tables, float(discount)


def by_count(counts: Array, **columns: Array) -> dict[str, list[float]]:
    """Return the mean count, and the mean of each column, in bins of counts that widen by half."""
    seen = counts > 0
    bins = np.unique(np.floor(np.log(counts[seen].astype(float)) / np.log(1.5)), return_inverse=True)[1]
    sizes = np.bincount(bins)
    return {
        name: (np.bincount(bins, column[seen].astype(float)) / sizes)[
            sizes >= min(_FEW, sizes.max())
        ].tolist()
        for name, column in {"count": counts, **columns}.items()
    }
