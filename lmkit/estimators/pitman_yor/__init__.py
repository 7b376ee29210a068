"""The hierarchical Pitman-Yor language model (Teh 2006)."""

from dataclasses import dataclass

import numpy as np

from lmkit.corpus.tokens import Corpus
from lmkit.estimators import Job
from lmkit.estimators.pitman_yor.average import MeanSeating, averaged_model, bands_of
from lmkit.estimators.pitman_yor.chain import mean_parameters
from lmkit.estimators.pitman_yor.layout import customers_of
from lmkit.estimators.pitman_yor.options import Sampling
from lmkit.estimators.pitman_yor.run import run_chains
from lmkit.estimators.pitman_yor.sampler import PlainSampler
from lmkit.estimators.pitman_yor.tuning import Visits, predict, tune_parameters
from lmkit.estimators.tuning import held_out_nodes
from lmkit.models.backoff import BackoffModel
from lmkit.runtime.arrays import Doubles
from lmkit.runtime.limits import HPY_BURN_IN, HPY_SAMPLES


@dataclass(frozen=True)
class PitmanYor(Sampling):
    burn_in: int = HPY_BURN_IN
    samples: int = HPY_SAMPLES

    def _tuned(
        self, job: Job, valid: Corpus, seatings: list[MeanSeating], start: list[Doubles]
    ) -> list[Doubles]:
        contexts, nodes = held_out_nodes(job.counts.trie, valid.ids)
        tiers = [Visits.of(*each) for each in zip(seatings, contexts, nodes, strict=True)]
        uniform = np.full(nodes.shape[1], 1 / (len(job.counts.vocabulary) - 1))

        def likelihood(parameters: list[Doubles]) -> tuple[float, list[Doubles]]:
            p, gradient = predict(tiers, parameters, uniform)
            return float(np.log(p).sum()), gradient(1 / p)

        return tune_parameters(
            likelihood, tiers, start, list(map(self.free, range(len(tiers)))), len(uniform)
        )

    def estimate(self, job: Job) -> BackoffModel:
        sampler = PlainSampler(self, job)
        run_chains(sampler, self, job)
        layouts, tables = sampler.layouts, sampler.table_sums
        parameters = [mean_parameters(sampler.chains, k, self) for k in range(len(layouts))]
        del sampler  # The chains make room for the model.
        for sums in tables:
            sums /= self.chains * self.samples
        tuned = job.valid is not None and any(any(self.free(k)) for k in range(len(layouts)))
        seatings = [
            MeanSeating.of(
                (customers_of(layouts, tables, k), tables[k]), layouts[k].context, *bands_of(level, tuned)
            )
            for k, level in enumerate(job.counts.trie.levels)
        ]
        parameters = list(map(MeanSeating.in_all_bands, seatings, parameters))
        training = {**self.settings(), "seed": job.seed}
        if tuned and job.valid is not None:
            parameters, training["tuned"] = self._tuned(job, job.valid, seatings, parameters), True
        training["parameters"] = list(map(MeanSeating.describe, seatings, parameters))
        return averaged_model(job, seatings, parameters, training)
