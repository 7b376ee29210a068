"""The present code against what release 1.0 did. A later release may add to that, and change nothing.

The last bit of a logarithm and NumPy's random draws depend on the machine. So models' hashes are compared
where `observe.arithmetic` is as recorded. Counts' hashes, sizes, perplexities and scores are always compared.
"""

import gzip
import json
import pickle
import re
from functools import cache

import numpy as np
import pytest
from helpers import arpa_of, unpacked
from reference.arpa import read_strict

import lmkit
from lmkit import kenlm
from lmkit.runtime.messages import log
from pins import observe

pytestmark = pytest.mark.xdist_group("pins")  # The tests share their models.
_NUMBER = re.compile(r"(-?\d+\.\d+(?:e-?\d+)?)")
# Quantised models have a smaller layout than in release 1.0. Their values are the same.
# The Pitman-Yor sampler visits the n-grams in another order, and so draws other samples.
_CHANGED = {
    "quantized": {"binary": "f2bd0c43aae6de5542a1f548"},
    "quantized-4": {"binary": "0fd9ff72fb29eb40cf7be7b6"},
    "hpy": {"binary": "afddeaa19aaa7b096137b6d6", "text": "a6935c834a4d129fec7d9e35"},
    "hpy-chains-valid": {"binary": "4264cda1a1d2996965a9fb07", "text": "cb9def512bef13e0cc451341"},
}
# Distillation chooses other n-grams than release 1.0 did. They must be as many. On so short a text
# the perplexity may differ by chance, but not rise by over 0.5%.
_DISTILLED = ("pruned-size", "pruned-plre", "mixed-valid")


@cache
def recorded(name):
    data = (observe.RECORDED / name).read_bytes()
    return json.loads(data) if name.endswith(".json") else gzip.decompress(data)


def assert_kept(now, then, place=""):
    """Floats may differ by rounding, and dictionaries may have gained keys."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), place
        for key in then:
            assert_kept(now[key], then[key], f"{place}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for i, pair in enumerate(zip(now, then, strict=True)):
            assert_kept(*pair, f"{place}/{i}")
    else:
        assert now == (pytest.approx(then, rel=1e-5) if isinstance(then, float) else then), place


# NumPy 1 promotes scalars in another way. These are the hashes that release 1.0 gives with NumPy 1.24.
_WITH_NUMPY_1 = {
    "pruned-threshold": {"binary": "cd3376458d8c2394c5b3db35", "text": "20279550177f345e8c251eec"}
}


def on_a_like_machine():
    return observe.arithmetic() == recorded("files.json")["machine"]["arithmetic"]


def unpickled(kind):
    """Save the model that release 1.0 pickled, and return its path."""
    pickle.loads(recorded("models.pickle.gz"))[kind].save(f"{kind}.lm")
    return f"{kind}.lm"


@pytest.mark.parametrize("name", [name for name in observe.FILES if name not in _DISTILLED])
def test_files_have_the_same_bytes(name):
    if not name.startswith("counts") and not on_a_like_machine():
        pytest.skip("this machine rounds or draws otherwise than the one that recorded the hashes")
    then = recorded("files.json")["hashes"][name] | _CHANGED.get(name, {})
    if np.__version__.startswith("1."):
        then |= _WITH_NUMPY_1.get(name, {})
    if name.startswith("plre"):  # Its ARPA file is distilled.
        assert observe.binary_hash(name) == then["binary"]
    elif name.startswith("quantized"):  # Release 1.0 wrote the rounded values as they are.
        text = observe._digest(arpa_of(unpacked(observe.made(name))))
        assert {"binary": observe.binary_hash(name), "text": text} == then
    else:
        assert observe.hashes(name) == then


@pytest.mark.parametrize("name", recorded("files.json")["quality"])
def test_models_have_the_same_size_and_perplexity(name):
    now, then = observe.quality(name), recorded("files.json")["quality"][name]
    is_random = "hpy" in name or "plre" in name or name == "mixed-valid"
    tolerance = 0.05 if is_random and not on_a_like_machine() else 1e-3
    if name in _DISTILLED:
        assert sum(now["ngrams"]) == sum(then["ngrams"]) or name == "mixed-valid"  # That is a union.
        assert now["perplexity"] < then["perplexity"] * (1 + max(tolerance, 0.005))
        return
    if "text" in _CHANGED.get(name, {}):  # Three samples differ by this much from seed to seed.
        tolerance = max(tolerance, 0.01)
    assert now["ngrams"] == pytest.approx(then["ngrams"], rel=tolerance)
    assert now["perplexity"] == pytest.approx(then["perplexity"], rel=tolerance)


@pytest.mark.parametrize("kind", observe.KINDS)
def test_pickled_models_give_the_same_scores(kind):
    assert_kept(observe.scores(unpickled(kind)), recorded("scores.json")[kind])


@pytest.mark.parametrize("kind", observe.KINDS)
def test_commands_print_the_same(kind, monkeypatch):
    for name, value in (("handlers", []), ("propagate", True), ("level", log.level)):
        monkeypatch.setattr(log, name, value)  # Commands set these.
    for command, text in observe.outputs(unpickled(kind)).items():
        now, then = _NUMBER.split(text), _NUMBER.split(recorded("outputs.json")[kind][command])
        assert now[::2] == then[::2], command
        assert list(map(float, now[1::2])) == pytest.approx(list(map(float, then[1::2])), rel=1e-4), command


def test_pickled_results_open():
    old, scores = pickle.loads(recorded("results.pickle.gz")), recorded("scores.json")["backoff"]
    assert type(old["evaluation"]) is lmkit.Evaluation and type(old["comparison"]) is lmkit.Comparison
    assert_kept(old["evaluation"].to_dict(), scores["interval"])
    assert_kept(old["comparison"].to_dict(), scores["compare"])
    assert old["config"] == kenlm.Config(kenlm.LoadMethod.LAZY)
    assert list(map(type, old["errors"])) == [lmkit.DataError, lmkit.FileError, lmkit.UsageError]
    model, start, state = kenlm.Model(unpickled("backoff")), kenlm.State(), kenlm.State()
    model.BeginSentenceWrite(start)
    assert model.BaseScore(start, "the", state) == pytest.approx(old["full score"].log_prob)
    assert state == old["state"]
    assert model.BaseScore(old["state"], "of", start) == model.BaseScore(state, "of", start)


@pytest.mark.parametrize("command", recorded("flags.json"))
def test_every_flag_is_kept(command):
    now, then = observe.flags()[command], recorded("flags.json")[command]
    assert then.keys() <= now.keys()
    for flag, facts in now.items():
        old = then.get(flag, {**facts, "required": False})
        assert facts["required"] <= old["required"] and facts["repeats"] >= old["repeats"], flag
        assert facts["default"] == old["default"] and facts["values"] in (old["values"], -1), flag
        assert not facts["choices"] or (old["choices"] and set(old["choices"]) <= set(facts["choices"])), flag


def test_every_signature_is_kept():
    found = observe.signatures()
    for name, then in recorded("signatures.json")["signatures"].items():
        assert name in found
        if then is None:
            continue
        assert found[name] is not None, name
        positional = [p[:2] for p in then if p[1].startswith("POSITIONAL")]
        assert [p[:2] for p in found[name][: len(positional)]] == positional, name
        now = {parameter: rest for parameter, *rest in found[name]}
        for parameter, kind, default in then:
            assert parameter in now, (name, parameter)
            new_kind, new_default = now.pop(parameter)
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert default in (None, new_default), (name, parameter)
        assert all(default is not None or kind.startswith("VAR") for kind, default in now.values()), name


@pytest.mark.parametrize("name, prune", [("lmplz", []), ("lmplz-pruned", [0, 1])])
def test_every_ngram_agrees_with_lmplz(name, prune):
    theirs = read_strict(recorded(f"{name}.arpa.gz"))
    ours = read_strict(arpa_of(lmkit.train(observe.LMPLZ_TEXT, prune=prune)))
    assert ours.keys() == theirs.keys()
    assert max(abs(a - b) for g in ours for a, b in zip(ours[g], theirs[g], strict=True)) < 1e-5
