"""A hashed model is its trie in another layout, so every result must be the trie's."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from fuzz.damage import packed, unpacked
from fuzz.specimens import TEXT, train
from helpers import SAMPLES, arpa_of, invoke, kenlm_of, printed, sample_lines, saved, zipf_sentences
from reference.arpa import read_strict, score

import lmkit
from lmkit._core.hashed import DEAD_END, Table, spacing
from lmkit.estimators.methods import METHODS
from lmkit.formats.opening import OpenModel
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import NO_WORD
from lmkit.transforms import hashing
from lmkit.transforms.distil import backoff_form

TRAIN = zipf_sentences(400, n_words=500, longest=16)
TEST = [*zipf_sentences(300, n_words=600, seed=1), *TRAIN[:100]]  # more than one window of tokens
SPARSE = b"""\\data\\
ngram 1=5
ngram 2=2
ngram 3=2
ngram 4=0

\\1-grams:
-99\t<s>\t-0.5
-0.6\t</s>
-0.5\ta\t-0
-0.7\tb\t0.25
-99\tc\t99

\\2-grams:
-0.2\t<s> a
-0.1\ta b\t-0.3

\\3-grams:
-0.4\t<s> a a
-99\tb a b

\\4-grams:

\\end\\
"""


def reloaded(model):
    return lmkit.load(io.BytesIO(saved(model)))


def steps_of(model, line):
    """Return each word's score, and the length of the state after it."""
    scorer, stepper = model._model.predictor.scorer, model.stepper()
    ids = model._model.predictor.vocabulary.context_ids(line, bos=True)
    states, found = stepper.start(1), []
    for n, word in enumerate(ids[1:], 2):
        states, log_probs = stepper.advance(states, [word])
        found.append((log_probs[0], np.count_nonzero(scorer.state_after(ids[:n]))))
    return found


def assert_same(plain, hashed, lines=TEST):
    assert hashed.info()["kind"] == "hashed"
    splitter = plain._model.predictor.vocabulary.splitter
    for marks in (True, False):
        ids = splitter.split("\n".join(lines).encode(), bos=marks, eos=marks)[0]
        expected, found = (model._model.predictor.score(ids) for model in (plain, hashed))
        np.testing.assert_array_equal(found, expected)
    for line in lines[-3:]:
        assert steps_of(hashed, line) == steps_of(plain, line)
        context = line.split()[:-1]
        assert hashed.distribution(context) == pytest.approx(plain.distribution(context), rel=1e-12)
    assert arpa_of(hashed) == arpa_of(plain)


@pytest.mark.parametrize("order", [*range(1, 11), 64])
def test_every_order_scores_as_the_trie(order):
    plain = lmkit.train(TRAIN, order=order)
    hashed = reloaded(lmkit.hashed(plain))
    assert_same(plain, hashed)
    table = read_strict(arpa_of(plain))
    assert hashed.score_batch(TEST[-150:]) == pytest.approx([score(table, s) for s in TEST[-150:]], abs=1e-4)
    hashed.verify()


@pytest.mark.parametrize("method", METHODS)
def test_every_trainer_gives_the_model_of_its_export(method):
    model = train(TEXT, method, order=3)
    hashed = lmkit.hashed(model)
    assert arpa_of(hashed) == arpa_of(model)
    plain = lmkit.Model(OpenModel(backoff_form(model._model.predictor, Workspace(1))))
    assert_same(plain, hashed, [*TEST[:20], *TEXT[:-1]])


@pytest.mark.parametrize("size", ["30%", "60%"])
def test_a_pruned_model_drops_the_same_contexts_from_its_states(size):
    plain = lmkit.prune(lmkit.train(TRAIN, order=5), size=size)
    assert_same(plain, lmkit.hashed(plain))


def test_a_file_with_gaps_zeros_and_an_empty_order():
    Path("a.arpa").write_bytes(SPARSE)
    lines = ["a a b", "b a b c a", "c c zz a b a b"]
    Path("text").write_text("\n".join(lines))
    assert invoke("load-arpa", "a.arpa", "--hashed", "-o", "a.lm") == (0, None)
    assert_same(lmkit.load("a.arpa"), lmkit.load("a.lm"), lines)
    assert printed("eval", "a.lm", "text", "--format=srilm") == printed(
        "eval", "a.arpa", "text", "--format=srilm"
    )


@pytest.mark.parametrize("toolkit", ["lmkit", "kenlm"])
def test_a_quantised_model_keeps_its_values(toolkit):
    plain = lmkit.train(TRAIN, order=4)
    small = (
        lmkit.quantize(plain, 3)
        if toolkit == "lmkit"
        else lmkit.load(io.BytesIO(kenlm_of(plain, quantize=3)))
    )
    hashed = reloaded(lmkit.hashed(small))
    assert (hashed.score_batch(TEST) == small.score_batch(TEST)).all()
    assert arpa_of(hashed) == arpa_of(small)
    hashed.verify()


def test_other_uses_give_what_the_trie_gives(sample_model):
    plain = lmkit.load(sample_model)
    hashed = pickle.loads(pickle.dumps(lmkit.hashed(plain)))
    assert hashed.evaluate(SAMPLES / "test.txt") == plain.evaluate(SAMPLES / "test.txt")
    assert hashed.sample(5, seed=3) == plain.sample(5, seed=3)
    rebuilt = []
    for line in sample_lines("test", 60):
        ours, theirs = (dict(model.predict(line.split()[:3], 8)) for model in (hashed, plain))
        assert ours == pytest.approx(theirs, rel=1e-9)
        rebuilt.append(hashed._model.predictor._trie_model is not None)
    assert not rebuilt[5] and rebuilt[-1]
    rows = [model.stepper().next_scores(model.stepper().start(1)) for model in (hashed, plain)]
    np.testing.assert_array_equal(*rows)
    assert saved(lmkit.quantize(hashed)) == saved(lmkit.quantize(plain))
    assert saved(lmkit.hashed(hashed)) == saved(hashed)


def test_the_bytes_depend_neither_on_threads_nor_on_ranges_nor_on_windows(monkeypatch):
    monkeypatch.setattr(hashing, "_SEGMENT", 8)  # Many n-grams then have to wait.
    plain = lmkit.train(TRAIN, order=4)
    expected = saved(lmkit.hashed(plain, threads=1))
    monkeypatch.setattr(Workspace, "grain", 112)
    assert saved(lmkit.hashed(plain, threads=3)) == expected
    monkeypatch.setattr(Workspace, "window_bytes", 4096)
    hashed = lmkit.hashed(plain, threads=2)
    assert saved(hashed) == expected
    assert_same(plain, hashed)


def test_a_table_that_turns_out_too_small_is_built_again(monkeypatch):
    plain = lmkit.train(TRAIN, order=3)
    usual = len(saved(lmkit.hashed(plain)))
    monkeypatch.setattr(hashing, "_likely_reach", lambda *_: 0)
    monkeypatch.setattr(hashing, "MAX_REACH", 1)
    hashed = lmkit.hashed(plain)
    assert len(saved(hashed)) > 1.2 * usual
    assert_same(plain, hashed)
    monkeypatch.setattr(hashing, "MAX_HOMES", 100)
    with pytest.raises(lmkit.DataError, match=r"2-grams of .* too many for a hashed model"):
        lmkit.hashed(plain)


@pytest.mark.parametrize(("n_contexts", "n_words"), [(2**20, 2**20 + 7), (2**26 - 5, 40_000), (2**18, 2**23)])
def test_keys_that_share_their_tag_are_told_apart(n_contexts, n_words):
    """Only a large model has such keys. Here they crowd one table, so that some lie as far as they may."""
    rng, homes, rests = np.random.default_rng(0), 20_000, np.arange(n_contexts * n_words >> 31)
    reach = spacing(homes, n_contexts, n_words) - 1
    table = Table(np.zeros((homes + reach) * 16, np.uint32), homes, reach, n_contexts, n_words, False)
    keys = (rng.choice(2**31, (12 * homes // len(rests), 1), replace=False) + (rests << 31)).ravel()
    contexts, words = (part.astype(np.uint32) for part in np.divmod(rng.permutation(keys), n_words))
    slots = np.zeros(len(keys), np.uint32)
    left, farthest = table.insert(table.records(contexts, words, words, words), 0, homes, 1 << 31, slots)
    assert farthest == reach > 10
    listed, placed = table.keys(0, homes + reach), np.delete(np.arange(len(keys)), left)
    np.testing.assert_array_equal(listed[:, slots[placed]], [contexts[placed], words[placed]])
    assert np.count_nonzero(listed[1] != NO_WORD) == len(placed)


def _swap_buckets(arrays):
    buckets = arrays["buckets.2"].reshape(-1, 16)
    buckets[:] = buckets[::-1].copy()


def _clear_flags(arrays):
    arrays["buckets.3"][7::16] = 0


def _mark_a_context_as_dead(arrays):
    arrays["unigrams"].view(np.uint32)[2 * 3 + 1] = DEAD_END


def _drop_a_prefix(arrays):
    arrays["buckets.2"][:5] = 0


def _misstate_the_words(arrays):
    arrays["directory"][3] += 64


@pytest.mark.parametrize(
    "damage", [_swap_buckets, _clear_flags, _mark_a_context_as_dead, _drop_a_prefix, _misstate_the_words]
)
def test_verify_finds_what_would_change_a_score_despite_the_checksums(damage):
    data = saved(lmkit.hashed(lmkit.train(TRAIN)))
    header, arrays = unpacked(data)
    Path("a.lm").write_bytes(packed(header, arrays))
    lmkit.verify("a.lm")
    damage(arrays)
    Path("a.lm").write_bytes(packed(header, arrays))
    with pytest.raises(lmkit.DataError, match=r"a\.lm: the file is damaged"):
        lmkit.verify("a.lm")


@pytest.mark.parametrize(
    "command",
    ["train-wb text", "prune a.lm --size 80%", "mix a.lm a.lm", "load-arpa a.lm"],
    ids=lambda c: c[:5],
)
def test_the_commands_that_write_a_model_take_the_flag(command):
    Path("text").write_text("\n".join(TRAIN))
    lmkit.train("text").save("a.lm")
    assert invoke(*command.split(), "-o", "plain.lm") == (0, None)
    assert invoke(*command.split(), "--hashed", "-o", "hashed.lm") == (0, None)
    assert Path("hashed.lm").read_bytes() == saved(lmkit.hashed("plain.lm"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--quantize 8 -o a.lm", "either --quantize for a smaller model, or --hashed"),
        ("-o a.arpa.gz", "a hashed model is binary"),
        ("--spell -o a.lm", "cannot spell"),
    ],
)
def test_flags_that_exclude_it_are_refused_before_any_text_is_read(flags, cause):
    code, message = invoke("train-mkn", "missing.txt", "--hashed", *flags.split())
    assert code == 2 and cause in message
