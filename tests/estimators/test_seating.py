"""The Pitman-Yor sampler against exact results."""

import math
import random
from collections import Counter

import numpy as np
import pytest
from helpers import sample_lines, saved, zipf_sentences
from reference.pitman_yor import draw_from_prior, seatings, table_posterior, token_counts
from sampling import job_of, trace_of

import lmkit
from lmkit.estimators.mcmc.layout import customers_of, lay_out
from lmkit.estimators.mcmc.run import advance
from lmkit.estimators.mcmc.seating import MeanSeating, bands_of
from lmkit.estimators.pitman_yor import PitmanYor, sampler
from lmkit.estimators.pitman_yor.average import averaged_model
from lmkit.formats.opening import OpenModel
from lmkit.runtime.workspace import Workspace

TINY = {
    1: (["a a a a a a a a a a a a b b b a a"], [(0.6, 0.5)]),
    2: (["a a a a a a a b a b", "b a a"], [(0.3, 1.5), (0.7, 0.5)]),
    3: (["a a a a a a a b", "a a a b"], [(0.5, 1.0), (0.4, 2.0), (0.8, 0.0)]),
}
# (the least customers of a dish that is resampled as a whole, the groups of words)
each_move = pytest.mark.parametrize("crowd, groups", [(2, 1), (3, 1), (1000, 1), (3, 3)])


def tables_by_sweep(monkeypatch, sentences, parameters, crowd, groups, sweeps):
    """Return the job, and the tables of each of its n-grams after each sweep."""
    monkeypatch.setattr(sampler, "CROWD", crowd)
    monkeypatch.setattr(sampler, "count_groups", lambda _: groups)
    job = job_of(monkeypatch, sentences, len(parameters))
    discounts, strengths = zip(*parameters, strict=True)
    plain = sampler.PlainSampler(PitmanYor(discount=discounts, strength=strengths), job)
    (chain,) = plain.chains
    advance([chain.fill()], job.work)
    columns = [tier.dishes["tables"] for tier in chain.tiers]
    tables = np.empty((sweeps, sum(map(len, columns))), np.uint32)
    for row in tables:
        for tasks in chain.reseat():
            for task in tasks:
                task()
        np.concatenate(columns, out=row)
    offsets = np.cumsum([0, *map(len, columns)])
    return job, tables[:, np.concatenate(list(map(np.add, plain.grid.places, offsets)))]


@each_move
@pytest.mark.parametrize("order", TINY)
def test_table_counts_follow_the_exact_posterior(monkeypatch, order, crowd, groups):
    sentences, parameters = TINY[order]
    job, tables = tables_by_sweep(monkeypatch, sentences, parameters, crowd, groups, 30_000)
    rows = (row for k in range(order) for row in job.counts.trie.rows(k).T.tolist())
    columns = {tuple(map(job.counts.vocabulary.word, row)): tables[:, i] for i, row in enumerate(rows)}
    columns[None] = tables.sum(axis=1)

    def distance(posterior):
        return max(abs((columns[gram] == t).mean() - p) for (gram, t), p in posterior.items())

    assert distance(table_posterior(sentences, parameters)) < 0.02
    assert distance(table_posterior(sentences, parameters, slip=1)) > 0.04  # So the test can tell.


@pytest.mark.parametrize("crowd, groups", [(2, 1), (1000, 1), (12, 2)])
def test_dirichlet_tables_have_blunsoms_expectation(monkeypatch, crowd, groups):
    counts, strength = {"a": 40, "b": 15, "c": 5}, 6.0
    text = [" ".join(Counter(counts).elements())]
    job, tables = tables_by_sweep(monkeypatch, text, [(0, strength)], crowd, groups, 50_000)
    means, mass = tables.mean(axis=0), strength / 5
    for word, n in counts.items():
        digammas = sum(1 / (mass + i) for i in range(n))  # digamma(mass + n) - digamma(mass)
        mean = means[job.counts.vocabulary.index(word)]
        assert mean == pytest.approx(mass * digammas, rel=0.02)
        assert mean != pytest.approx(mass * math.log((n + mass) / mass), rel=0.02)  # Antoniak's estimate


def test_parameters_follow_their_exact_posterior():
    sentences = ["a a a a a a a a a b b b c d"]
    lmkit.train(sentences, "hpy", 1, burn_in=50, samples=4000, trace="trace.tsv", threads=1)
    trace, counts = trace_of("trace.tsv"), token_counts(sentences, 1)
    d, theta = np.meshgrid(np.arange(0.025, 1, 0.05), np.arange(0.05, 10, 0.1))
    evidence = np.vectorize(lambda *pair: sum(w for _, w in seatings(counts, 1, [pair], 1 / 6)))
    weights = evidence(d, theta) * np.exp(-theta)
    assert trace["discount_1"].mean() == pytest.approx(np.average(d, weights=weights), abs=0.04)
    assert trace["strength_1"].mean() == pytest.approx(np.average(theta, weights=weights), abs=0.1)


def test_log_joint_is_the_probability_of_the_seating():
    sentences, parameters = ["a b a", "b a"], [(0.3, 1.5), (0.7, 0.5)]
    lmkit.train(sentences, "hpy", 2, discount=[0.3, 0.7], strength=[1.5, 0.5], trace="trace.tsv")
    # No n-gram has over three customers, and three sit at two tables in three ways.
    joints = [math.log(w) for _, w in seatings(token_counts(sentences, 2), 2, parameters, 1 / 4)]
    joints = np.array([joint - ways * math.log(3) for joint in joints for ways in (0, 1)])
    logged = trace_of("trace.tsv")["log_joint"]
    assert len(set(logged)) > 3 and all(np.abs(joints - joint).min() < 1e-7 for joint in logged)


def test_parameters_are_recovered_from_the_prior():
    parameters = [(0.4, 8.0), (0.7, 3.0)]
    sentences = draw_from_prior(parameters, 300, 40_000, random.Random(1))
    options = {"vocab": [f"w{i}" for i in range(1, 300)], "keep_empty": True, "burn_in": 150, "samples": 100}
    bigrams = lmkit.train(sentences, "hpy", 2, **options).info()["parameters"][1]
    assert bigrams["discount"][0] == pytest.approx(0.7, abs=0.02)
    assert bigrams["strength"][0] == pytest.approx(3.0, abs=0.6)


@pytest.mark.parametrize("order", [1, 3, 5])
def test_one_table_a_word_without_strength_is_kneser_ney(monkeypatch, order):
    sentences = zipf_sentences(200)
    job = job_of(monkeypatch, sentences, order)
    layouts = [lay_out(job.counts, k, job.work) for k in range(order)]
    tables = [(job.counts.predicted(k) > 0).astype(float) for k in range(order)]
    means = [
        MeanSeating.of(
            (customers_of(layouts, tables, k), tables[k]), layouts[k].context, *bands_of(level, False)
        )
        for k, level in enumerate(job.counts.trie.levels)
    ]
    ours = lmkit.Model(OpenModel(averaged_model(job, means, [np.array([[0.7, 0.0]])] * order, {})))
    text = zipf_sentences(100, n_words=45, seed=1)
    theirs = lmkit.train(sentences, "kn", order, discount=0.7)
    assert ours.score_batch(text) == pytest.approx(theirs.score_batch(text), abs=1e-5)


def test_the_threads_of_one_chain_do_not_change_the_bytes(monkeypatch):
    monkeypatch.setattr(sampler, "count_groups", lambda _: 4)
    monkeypatch.setattr("lmkit.estimators.mcmc.chain._GRAIN", 1 << 12)  # The histograms is in parts too.
    text = sample_lines("train", 3000)
    one, three = (lmkit.train(text, "hpy", 4, burn_in=2, samples=2, threads=n) for n in (1, 3))
    monkeypatch.setattr("lmkit.estimators.mcmc.chain._GRAIN", 1 << 30)
    assert saved(one) == saved(three) == saved(lmkit.train(text, "hpy", 4, burn_in=2, samples=2))


@pytest.mark.parametrize("groups", [1, 8])
def test_the_books_balance_on_real_text(monkeypatch, groups):
    monkeypatch.setattr(sampler, "count_groups", lambda _: groups)
    job = job_of(monkeypatch, sample_lines("train", 3000), 4)
    plain = sampler.PlainSampler(PitmanYor(), job)
    (chain,) = plain.chains
    for number in range(1, 4):
        with Workspace(3) as work:
            advance([chain.sweep(number)], work)
    tables = [tier.dishes["tables"] for tier in chain.tiers]
    for k, (tier, layout) in enumerate(zip(chain.tiers, plain.grid.layouts, strict=True)):
        assert np.array_equal(tier.dishes["customers"], customers_of(plain.grid.layouts, tables, k))
        rebuilt = np.zeros_like(tier.dishes)  # from the histograms alone
        chain.pool.load(chain.pool.export(tier.dishes), rebuilt, chain.tokens)
        for field in ("customers", "tables"):
            assert np.array_equal(rebuilt[field], tier.dishes[field])
            totals = np.bincount(layout.context, tier.dishes[field], layout.n_contexts)
            assert np.array_equal(tier.restaurants[field], totals)
