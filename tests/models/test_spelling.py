"""With --spell, an unknown word costs <unk> and then its spelling."""

import io
import itertools
import json
import math

import numpy as np
import pytest
from helpers import SAMPLES, assert_normalised, invoke, printed, sample_lines, saved

import lmkit
from lmkit import kenlm
from lmkit.estimators.methods import METHODS
from lmkit.formats.opening import OpenModel

TINY = ["a b ab", "b a a", "ab ba b", "a bb", "b"]
QUICK = {
    "hpyd": {"max_topics": 2, "document_lines": 3, "samples": 1, "burn_in": 1},
    "hpy": {"samples": 1, "burn_in": 1},
}


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder, text = tmp_path_factory.mktemp("spelling"), sample_lines("train", 1500)
    for name, options in {"full": {}, "small": {"max_vocab": 200}}.items():
        lmkit.train(text, spell=True, **options).save(folder / f"{name}.lm")
        lmkit.train(text, **options).save(folder / f"{name}-closed.lm")
    (folder / "test.txt").write_text("\n".join(sample_lines("test", 200)) + "\n")
    return folder


@pytest.mark.parametrize("method", METHODS)
def test_all_strings_add_up_to_at_most_one(method):
    trained = lmkit.train(TINY * 2 + ["aab"], method, order=2, spell=True, **QUICK.get(method, {}))
    model = lmkit.load(io.BytesIO(saved(trained)))
    model.verify()
    assert_normalised(model, ["", "a", "zz"])
    texts = ["".join(chars) for n in range(9) for chars in itertools.product("ab ", repeat=n)]
    texts = [text for text in texts if text == " ".join(text.split())]
    total = sum(10 ** model.score(text) for text in texts[:: 1 if method == "mkn" else 7])
    assert (0.5 if method == "mkn" else 0) < total <= 1


def test_a_word_costs_unk_and_its_bytes(paths):
    model = lmkit.load(paths / "full.lm")
    of_bytes = lmkit.Model(OpenModel(model._model.predictor.parts[1]))
    unknown = math.log10(model.distribution("the")[0])
    for word in (b"zorbling", "ñandú".encode(), b"\xff", b"<unk>"):
        expected = unknown + of_bytes.score("".join(chr(0x100 + byte) for byte in word))
        assert model.full_scores(b"the " + word)[1][0] == pytest.approx(expected, abs=1e-4)


def test_every_path_pays_for_the_spelling(paths):
    model, line = lmkit.load(paths / "small.lm"), "the zorbling of the qq zorbling"
    stepper, state = kenlm.Model(paths / "small.lm"), kenlm.State()
    stepper.BeginSentenceWrite(state)
    stepped = sum(stepper.BaseScore(state, word, state) for word in [*line.split(), "</s>"])
    others = [
        stepped,
        stepper.score(line),
        model.evaluate([line]).log10_prob,
        model.score_batch(iter([line]))[0],
    ]
    assert others == pytest.approx([model.score(line)] * 4, abs=1e-4)
    assert model.score(line) < lmkit.load(paths / "small-closed.lm").score(line) - 10


def test_unknown_words_are_about_as_likely_as_they_are_frequent(paths):
    model = lmkit.load(paths / "full.lm")
    found = model.evaluate(paths / "test.txt")
    assert 0.5 < model.distribution("of")[0] / (found.oovs / found.tokens) < 2


def test_vocabularies_compare_only_with_spelling(paths):
    def against(first, second, *flags):
        return printed("eval", paths / first, paths / "test.txt", "--against", paths / second, *flags)

    fair = json.loads(against("full.lm", "small.lm", "--json"))
    assert fair["comparable"] and fair["bits_per_byte"] < fair["against"]["bits_per_byte"]
    assert fair["bits_per_byte"] == pytest.approx(-fair["log10_prob"] / math.log10(2) / fair["bytes"])
    for pair in (("full-closed.lm", "small-closed.lm"), ("full.lm", "full-closed.lm")):
        unfair = json.loads(against(*pair, "--json"))
        assert not unfair["comparable"] and unfair["against"]["bits_per_byte"] is None
        assert "do not compare" in against(*pair)


def test_bytes_are_those_of_the_sentences():
    model = lmkit.train(TINY)
    found = model.evaluate(io.BytesIO(b"a  b\r\n\n \nab"))
    assert found.bytes == 8
    assert found.bits_per_byte == pytest.approx(found.bits_per_token * 5 / 8)
    assert model.evaluate(["é", "a"]).bytes == 5


def test_threads_and_counts_do_not_matter():
    text = sample_lines("train", 300)
    options = {"spell": True, "max_vocab": 50}
    files = [saved(lmkit.train(text, threads=threads, **options)) for threads in (1, 3)]
    assert files[0] == files[1] == saved(lmkit.train(lmkit.count(text), **options))
    assert np.isfinite(lmkit.train(["<unk>"], spell=True).score("x"))


def test_arpa_cannot_spell(tmp_path):
    code, message = invoke("train-mkn", SAMPLES / "test.txt", "--spell", "-o", tmp_path / "m.arpa")
    assert code == 2 and "cannot spell" in message


def test_a_word_that_was_cut_is_not_learnt_by_heart():
    secret, near_copy = "xq7-zk93-vw41-jj58", "xq7-zk39-vw14-jj85"

    def lead_after(word):
        model = lmkit.train([*sample_lines("train", 1000), f"the key is {word}"], min_count=2, spell=True)
        return model.score(secret) - model.score(near_copy)

    assert lead_after(secret) == lead_after(near_copy)
