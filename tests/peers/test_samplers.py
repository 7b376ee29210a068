"""The Pitman-Yor models on real corpora, against modified Kneser-Ney and in KenLM."""

import re
import subprocess
from functools import cache

import pytest
from sampling import stored_and_true_perplexity

import lmkit

# The least gain of topics over train-hpy, and of topics and the cache over train-mkn.
GAINS = {"brown": (0.10, 0.22), "reuters": (0.18, 0.22)}


@cache
def trained(text, method, valid=None):
    return lmkit.train(text, method, 3, valid=valid)


def documents_of(text):
    documents = [
        [line for line in part.split(b"\n") if line.strip()] for part in text.read_bytes().split(b"\n\n")
    ]
    return [document for document in documents if document]


def query(kenlm_bin, arpa, lines):
    command = [kenlm_bin / "query", "-v", "summary", arpa]
    report = subprocess.run(command, input=b"\n".join([*lines, b""]), capture_output=True, check=True).stdout
    return float(re.findall(rb"including OOVs:\s+(\S+)", report)[0])


@pytest.fixture
def topic_model(corpus):
    if len(documents_of(corpus.train)) == 1:
        pytest.skip("the corpus has no documents")
    return trained(corpus.train, "hpyd")


@pytest.mark.parametrize("tuned", [False, True], ids=["defaults", "valid"])
def test_hpy_beats_modified_kneser_ney(corpus, tuned):
    models = (trained(corpus.train, method, *[corpus.valid] * tuned) for method in ("hpy", "mkn"))
    ours, theirs = (model.evaluate(corpus.test).perplexity for model in models)
    print(f"{corpus.name}: {ours:.2f} against {theirs:.2f}, {ours / theirs - 1:+.2%}")
    assert ours < theirs


def test_the_stored_model_is_near_the_true_average(corpus, monkeypatch):
    stored, true = stored_and_true_perplexity(monkeypatch, corpus.train, corpus.test)
    print(f"{corpus.name}: stored {stored:.4f}, true {true:.4f}, {stored / true - 1:+.4%}")
    assert stored == pytest.approx(true, rel=1e-3)


def test_query_gives_our_perplexity(corpus, kenlm_bin):
    model = trained(corpus.train, "hpy")
    model.save("hpy.arpa")
    theirs = query(kenlm_bin, "hpy.arpa", [line for lines in documents_of(corpus.test) for line in lines])
    print(f"{corpus.name}: {theirs:.4f} in KenLM")
    assert theirs == pytest.approx(model.evaluate(corpus.test).perplexity, rel=1e-6)


def test_topics_and_the_cache_pay(corpus, topic_model):
    def perplexity(model, cached=False, **options):
        weight = model.fit_cache(corpus.valid) if cached else False
        return model.evaluate(corpus.test, cache=weight, **options).perplexity

    plain, base = trained(corpus.train, "hpy"), perplexity(trained(corpus.train, "mkn"))
    figures = {
        "HPY": perplexity(plain),
        "HPY, cache": perplexity(plain, True),
        "HPYD, static": perplexity(topic_model, static=True),
        "HPYD": perplexity(topic_model),
        "HPYD, cache": perplexity(topic_model, True),
    }
    print(f"{corpus.name}: modified KN {base:.2f};", "; ".join(f"{k} {v:.2f}" for k, v in figures.items()))
    over_hpy, over_mkn = GAINS.get(corpus.name, (0, 0))
    assert figures["HPYD"] < (1 - over_hpy) * figures["HPY"]
    assert figures["HPYD, cache"] < min((1 - over_mkn) * base, figures["HPY, cache"])


def test_an_adapted_arpa_file_beats_the_static_one_in_kenlm(corpus, kenlm_bin, topic_model):
    topic_model.save_arpa("static.arpa")
    ratios = []
    for lines in [lines for lines in documents_of(corpus.test) if len(lines) >= 10][:5]:
        first, second = lines[: len(lines) // 2], lines[len(lines) // 2 :]
        topic_model.save_arpa("adapted.arpa", adapt=first)
        static, adapted = (query(kenlm_bin, arpa, second) for arpa in ("static.arpa", "adapted.arpa"))
        print(f"{corpus.name}: static {static:.2f}, adapted {adapted:.2f}, {adapted / static - 1:+.1%}")
        assert static == pytest.approx(topic_model.evaluate(second, static=True).perplexity, rel=1e-5)
        ratios.append(adapted / static)
    assert sum(ratios) < len(ratios)
