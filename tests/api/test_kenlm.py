"""The stand-in for KenLM's module. tests/peers holds it against the real one."""

import copy
import os
import pickle
import sys
from pathlib import Path

import pytest
from helpers import zipf_sentences
from reference import arpa

import lmkit
from lmkit import kenlm


def state_after(model, words, bos=True):
    state = kenlm.State()
    (model.BeginSentenceWrite if bos else model.NullContextWrite)(state)
    for word in words:
        model.BaseScore(state, word, state)
    return state


@pytest.fixture
def loaded(model):
    model.save("m.lm")
    return kenlm.Model("m.lm")


@pytest.mark.parametrize("name", ["m.lm", "m.arpa"])
def test_word_scores_follow_the_definition_of_backoff(model, table, name):
    model.save(name)
    loaded = kenlm.Model(name)
    for line in zipf_sentences(40, n_words=45, seed=2):
        words = line.split()
        known = ("<s>", *(word if (word,) in table else "<unk>" for word in words))
        for i, word in enumerate(words):
            score = loaded.BaseScore(state_after(loaded, words[:i]), word, kenlm.State())
            assert score == pytest.approx(arpa.log_prob(table, known[: i + 2]), abs=1e-5)


@pytest.mark.parametrize("bos", [True, False])
def test_every_kind_scores_alike_by_word_and_by_sentence(any_path, any_model, lines, bos):
    model = kenlm.Model(any_path)
    for line, expected in zip(lines, any_model.score_batch(lines, bos, static=True), strict=True):
        assert model.score(line, bos=bos) == model.score(line.encode(), bos) == expected
        state = state_after(model, [], bos)
        for word, (score, length, oov) in zip(
            [*line.split(), "</s>"], model.full_scores(line, bos), strict=True
        ):
            after = kenlm.State()
            found = model.BaseFullScore(state, word, after)
            assert (found.log_prob, found.ngram_length, found.oov) == (
                pytest.approx(score, 1e-6),
                length,
                oov,
            )
            assert model.BaseScore(state, word.encode(), state) == found.log_prob and state == after
    assert model.perplexity("w0 zz") == pytest.approx(10 ** (-model.score("w0 zz") / 3))


def test_states_are_values(any_path, lines):
    model, words = kenlm.Model(any_path), max(lines[:10], key=len).split()
    state = state_after(model, words)
    expected = model.BaseScore(state, "</s>", kenlm.State())
    for twin in (copy.copy(state), copy.deepcopy(state), pickle.loads(pickle.dumps(state))):
        assert twin == state and twin <= state and hash(twin) == hash(state) and twin is not state
        assert model.BaseScore(twin, "</s>", twin) == expected
    assert state != words


def test_states_forget_what_no_longer_matters(loaded):
    assert state_after(loaded, ["w1", "w0", "w0", "w0"]) == state_after(loaded, ["w2", "w0", "w0", "w0"])
    assert state_after(loaded, ["w0", "zz"]) == state_after(loaded, [], bos=False) == kenlm.State()
    first, second = state_after(loaded, ["w0"]), state_after(loaded, ["w1"])
    assert first != second and (first < second) != (first > second)


def test_wrong_arguments_are_refused(loaded):
    lmkit.train(["a"]).save("small.lm")
    with pytest.raises(lmkit.UsageError, match="another model"):
        kenlm.Model("small.lm").BaseScore(state_after(loaded, ["w9"]), "a", kenlm.State())
    for arguments in ((None, "w0", kenlm.State()), (kenlm.State(), 3, kenlm.State())):
        with pytest.raises(TypeError):
            loaded.BaseScore(*arguments)


def test_membership():
    odd = ["\xa0", "x" * 200, "\udcff", "y" * 112]
    lmkit.train([odd]).save("m.lm")
    model = kenlm.Model("m.lm")
    assert all(word in model for word in [*odd, "<s>", "</s>", b"\xff"])
    assert not any(word in model for word in ["<unk>", "", " ", "x" * 199, "y" * 111])
    lmkit.train(["a b"], chars=True).save("m.lm")
    assert " " in kenlm.Model("m.lm")


def test_loading_as_corpus_filters_do(loaded):
    config = kenlm.Config()
    config.load_method = 2
    for model in (kenlm.LanguageModel(b"m.lm", config), pickle.loads(pickle.dumps(loaded))):
        assert (model.order, model.path) == (4, os.fsencode(Path("m.lm").absolute()))
        assert model.score("w0 w1") == loaded.score("w0 w1")


@pytest.mark.parametrize("content", [None, b"", b"some text\n", b"\\data\\\nngram 1=3\n"])
def test_a_bad_file_raises_oserror(content):
    if content is not None:
        Path("bad.lm").write_bytes(content)
    with pytest.raises(OSError, match=r"bad\.lm") as raised:
        kenlm.Model("bad.lm")
    assert isinstance(raised.value, lmkit.Error)


def test_install_registers_the_name_unless_it_is_taken(monkeypatch):
    monkeypatch.setitem(sys.modules, "kenlm", os)
    with pytest.raises(lmkit.UsageError, match="already imported"):
        kenlm.install()
    del sys.modules["kenlm"]
    kenlm.install()
    kenlm.install()
    assert __import__("kenlm") is kenlm
