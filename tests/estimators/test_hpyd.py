"""train-hpyd. test_chains.py has what it shares with train-hpy, and test_topic.py its scoring."""

import io
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, assert_normalised, printed, refused, run, sample_lines, saved, zipf_sentences
from reference.topics import topical_text
from sampling import job_of

import lmkit
from lmkit._core.samplers import add_merge_gains
from lmkit.estimators.hpyd import TopicPitmanYor, warm_start
from lmkit.estimators.hpyd.sampler import TopicSampler
from lmkit.estimators.mcmc.run import advance
from lmkit.models.topic import sets as topic_set
from lmkit.ngrams.columns import sum_at
from lmkit.runtime.workspace import Workspace

QUICK = {"burn_in": 2, "samples": 3, "max_topics": 6}


@pytest.mark.parametrize(
    "n_topics, documents, shape",
    [(1, 60, {}), (3, 60, {}), (12, 300, {}), (4, 150, {"words": 10, "mixed": 0.3})],
)
def test_it_finds_known_topics_and_their_number(n_topics, documents, shape):
    model = lmkit.train(topical_text(n_topics, documents, 0, **shape), "hpyd", burn_in=3, samples=3)
    topics = model.info()["topics"]
    assert len(topics) == n_topics
    assert sum(topic["share"] for topic in topics) == pytest.approx(1, abs=1e-4)
    if n_topics > 1:
        owners = [{word.split("_")[0] for word in topic["words"][:6]} for topic in topics]
        assert sorted(map(tuple, owners)) == sorted((f"t{k}",) for k in range(n_topics))


def test_with_one_topic_it_scores_as_hpy_does():
    text, test = sample_lines("train", 2000), SAMPLES / "test.txt"
    options = {"burn_in": 10, "samples": 10}
    model, plain = lmkit.train(text, "hpyd", max_topics=1, **options), lmkit.train(text, "hpy", **options)
    assert model.evaluate(test).perplexity == pytest.approx(plain.evaluate(test).perplexity, rel=0.01)
    assert model.evaluate(test).perplexity == pytest.approx(
        model.evaluate(test, static=True).perplexity, 1e-5
    )


def test_tuning_and_chains_each_help_on_real_text(monkeypatch):
    monkeypatch.setattr(warm_start, "SWEEPS", 40)
    text, valid, test = sample_lines("train", 1500), sample_lines("valid", 300), SAMPLES / "test.txt"
    options = {"burn_in": 3, "samples": 3, "max_topics": 16, "document_lines": 10}

    def perplexity(**more):
        return lmkit.train(text, "hpyd", **options, **more).evaluate(test).perplexity

    plain = perplexity()
    assert perplexity(valid=valid) < 0.99 * plain and perplexity(chains=2) < 0.997 * plain


def test_the_books_balance(monkeypatch):
    """Each tier's customers are the tables above it, topic by topic."""
    n, lines = 5, topical_text(3, 30, 0)
    monkeypatch.setattr("lmkit.estimators.training.held_out_part", lambda valid, *_: valid)
    job = job_of(monkeypatch, lines, 3, valid=lines)
    sampler = TopicSampler(TopicPitmanYor(), job, job.valid.ids, job.valid.documents, n)
    (chain,), text = sampler.chains, sampler.text
    for number in range(-2, 5):
        advance([chain.sweep(number)], Workspace(1))
    above = 0
    for k, order in reversed(list(enumerate(chain.orders))):
        size = len(order.context)
        nodes = np.repeat(np.arange(size), np.diff(order.ngrams["start"]))
        topics = np.minimum(order.own_topics, n - 1)
        tokens = (text.nodes * n + chain.mixtures.topics)[text.depths == k + 1]
        customers = sum_at(nodes * n + topics, order.own.dishes["customers"], size * n)
        assert np.array_equal(customers, above + np.bincount(tokens, minlength=size * n))
        assert np.array_equal(sum_at(nodes, order.own.dishes["tables"], size), order.ngrams["customers"][:-1])
        kept = order.ngrams.copy(), order.contexts.copy(), order.shared.restaurants.copy()
        order.rebuild(n)
        assert all(map(np.array_equal, kept, (order.ngrams, order.contexts, order.shared.restaurants)))
        parents = order.suffix[nodes] * n + order.shared_topics
        above = sum_at(parents, order.shared.dishes["tables"], len(order.shared.restaurants) * n)


def test_merge_gains_are_the_change_in_probability():
    counts, prior = np.array([[3, 0, 1], [0, 0, 5], [2, 4, 1]], np.int32), np.array([0.5, 0.1, 2.0])

    def log_probability(counts, prior):
        return sum(
            math.lgamma(p + n) - math.lgamma(p) for row in counts for n, p in zip(row, prior, strict=True)
        )

    for priors_add, own in ((True, prior), (False, np.full(3, 0.3))):
        gains = np.zeros((3, 3))
        add_merge_gains(counts, own, priors_add, gains)
        for a, b in itertools.combinations(range(3), 2):
            after = log_probability(counts[:, [a]] + counts[:, [b]], [own[a] + priors_add * own[b]])
            assert gains[a, b] + gains[b, a] == pytest.approx(
                after - log_probability(counts[:, [a, b]], own[[a, b]])
            )


@pytest.mark.parametrize(
    "sentences, options",
    [
        (["a b", "", "a b"], {"order": 1}),
        (["a"], {"order": 32, "document_lines": 1, "valid": ["a a", "z"]}),
        (["", "", "a", "", ""], {"keep_empty": True, "document_lines": 9}),
        (["<unk>", "", "<unk>"], {"max_topics": 1024}),
        (zipf_sentences(60), {"document_lines": 7, "vocab": ["w0", "w1", "never"], "valid": ["never w1"]}),
        (zipf_sentences(60), {"document_lines": 7, "chars": True, "order": 20, "chains": 2}),
        (topical_text(2, 9, 0), {"dirichlet": True, "valid": topical_text(2, 2, 1)}),
        (topical_text(2, 9, 0), {"discount": 0.5, "strength": 0, "valid": topical_text(2, 2, 1)}),
    ],
)
def test_odd_inputs_give_sound_models(monkeypatch, sentences, options):
    monkeypatch.setattr(warm_start, "SWEEPS", 3)
    monkeypatch.setattr(topic_set, "_ENTRIES", 500)
    model = lmkit.load(io.BytesIO(saved(lmkit.train(sentences, "hpyd", **{**QUICK, **options}))))
    model.verify()
    assert_normalised(model, ["", "a", "a b", "w0 w1", "z z"])


def test_documents_come_from_blank_lines_files_and_the_option(monkeypatch, caplog):
    monkeypatch.setattr(warm_start, "SWEEPS", 0)

    def documents(source, **options):
        return lmkit.train(source, "hpyd", **{**QUICK, "max_topics": 2, "order": 1}, **options).info()[
            "documents"
        ]

    Path("a.txt").write_text("a\nb\nc\n\n\nd\n")
    Path("b.txt").write_text("e\n")
    assert documents(["a.txt", "b.txt"]) == 3
    assert documents(["a.txt", "b.txt"], document_lines=2) == 4
    assert documents("a.txt", document_lines=10**30) == 2
    assert not caplog.text
    documents(["a b " * 16_000, "", "b c " * 16_000])
    assert "only 2 documents" in caplog.text and "--document-lines" in caplog.text


@pytest.mark.parametrize("options", [{"max_topics": 0}, {"max_topics": 1025}, {"document_lines": 0}])
def test_options_are_checked(options):
    with pytest.raises(lmkit.UsageError, match="must be"):
        lmkit.train(["a", "", "b"], "hpyd", **options)


def test_the_commands():
    lines = [line.replace("t0_0", 'caf\xe9"') for line in topical_text(2, 30, 0)]
    Path("train.txt").write_bytes("\n".join(filter(None, lines)).encode("latin-1"))
    command = "train-hpyd", "train.txt", "--encoding", "utf-8", "-o", "model.lm"
    assert "--document-lines N" in refused(*command)
    run(*command, "--document-lines", 8, "--max-topics", 9)
    topics = json.loads(printed("info", "model.lm", "--json"))["topics"]
    assert sorted(topic["words"][0] for topic in topics) == ['caf\udce9"', "t1_0"]
    assert b'%  caf\xe9" t0_' in run("info", "model.lm").stdout
