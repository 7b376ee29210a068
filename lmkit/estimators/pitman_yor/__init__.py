"""The hierarchical Pitman-Yor language model (Teh 2006)."""

from dataclasses import dataclass, replace

import numpy as np

from lmkit.estimators.base import Job
from lmkit.estimators.interpolation import uniform_probability
from lmkit.estimators.likelihood import held_out_nodes
from lmkit.estimators.mcmc.chain import mean_parameters
from lmkit.estimators.mcmc.layout import customers_of, first_discount, lay_out
from lmkit.estimators.mcmc.options import Sampling
from lmkit.estimators.mcmc.run import run_chains
from lmkit.estimators.mcmc.seating import MeanSeating, bands_of
from lmkit.estimators.mcmc.tuning import Visits, tune_parameters
from lmkit.estimators.pitman_yor.average import averaged_model
from lmkit.estimators.pitman_yor.sampler import PlainSampler
from lmkit.models.backoff import BackoffModel
from lmkit.runtime.defaults import HPY_BURN_IN, HPY_SAMPLES


@dataclass(frozen=True)
class PitmanYor(Sampling):
    burn_in: int = HPY_BURN_IN
    samples: int = HPY_SAMPLES

    def _for_sampling(self, job: Job) -> "PitmanYor":
        """Without the rare n-grams the sampler would find far too low discounts, so the formula sets them."""
        if not any(job.counts.cuts) or not self.free(0)[0]:
            return self
        orders = range(job.counts.trie.order)
        return replace(self, discount=[first_discount(job.counts, k, job.work) for k in orders])

    def estimate(self, job: Job) -> BackoffModel:
        options = self._for_sampling(job)
        sampler = PlainSampler(options, job)
        run_chains(sampler, options, job)
        orders = range(job.counts.trie.order)
        tables = [sampler.mean_tables(k) for k in orders]
        parameters = [mean_parameters(sampler.chains, k, options) for k in orders]
        del sampler  # Free the chains before the model is built.
        layouts = [lay_out(job.counts, k, job.work) for k in orders]
        free = [self.free(k) for k in orders]
        tuned = job.valid is not None and any(map(any, free))
        seatings: list[MeanSeating] = []
        for k, level in reversed(list(enumerate(job.counts.trie.levels))):
            customers = customers_of(layouts, tables, k)
            np.minimum(tables[k], customers, out=tables[k])  # whatever rounding or a checkpoint says
            cut = job.counts.cut(k)
            missing = None if cut is None else cut.following
            seatings.insert(
                0,
                MeanSeating.of((customers, tables[k]), layouts[k].context, *bands_of(level, tuned), missing),
            )
        parameters = list(map(MeanSeating.in_all_bands, seatings, parameters))
        training = {**self.settings(), "seed": job.seed}
        if tuned and job.valid is not None:
            tiers = list(map(Visits.of, seatings, *held_out_nodes(job.counts.trie, job.valid.ids)))
            parameters = tune_parameters(
                tiers, parameters, free, uniform_probability(len(job.counts.vocabulary))
            )
            training["tuned"] = True
        training["parameters"] = list(map(MeanSeating.describe, seatings, parameters))
        return averaged_model(job, seatings, parameters, training)
