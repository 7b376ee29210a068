"""Whatever chooses between texts or models gives no credit for unknown words, nor for repetition."""

import io
import random

import numpy as np
import pytest
from helpers import arpa_of, sample_lines

import lmkit
from lmkit._core.text import repeated_tokens

TRAIN, VALID = sample_lines("train", 3000), sample_lines("valid", 400)
GOOD = [line for line in sample_lines("test", 400) if line.strip()]
LIMITS = [{}, {"min_count": 2}, {"max_vocab": 300}]


def junk():
    rng = random.Random(0)

    def line(letters):
        return " ".join("".join(rng.choices(letters, k=5)) for _ in range(rng.randint(6, 20)))

    gibberish = [line(letters) for letters in ("bcdfgxz", "αβγδεζ") for _ in range(30)]
    return [*gibberish, *[line("qwk")] * 30, *["the united states " * 20 + "."] * 30]


def share_kept(choose):
    kept = choose(junk() + GOOD, keep=len(GOOD)).mask
    return kept[: -len(GOOD)].mean()


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@pytest.mark.parametrize("method", ["mkn", "wb", "katz", "class"])
def test_a_filter_ranks_junk_last(method, limits):
    model = lmkit.train(TRAIN, method, **limits)
    assert share_kept(model.filter) < 0.05
    if method == "mkn":
        assert share_kept(lmkit.load(io.BytesIO(arpa_of(model))).filter) < 0.05


def test_an_ensemble_filters_without_its_caches():
    model = lmkit.train(TRAIN[:1500], "ensemble", 3, min_count=2)
    assert share_kept(model.filter) < 0.05
    assert "without caches" in model.filter(GOOD, keep=1).measure


@pytest.mark.parametrize("limits", LIMITS, ids=str)
def test_select_ranks_junk_last(limits):
    assert share_kept(lambda pool, keep: lmkit.select(pool, TRAIN, keep=keep, **limits)) < 0.05


def test_a_limit_is_on_the_perplexity_that_score_gives():
    model, pool = lmkit.train(TRAIN), junk() + GOOD
    assert np.array_equal(model.filter(pool, min_perplexity=1).scores, model.perplexities(pool))
    assert np.array_equal(model.filter(GOOD, keep=1).scores, model.perplexities(GOOD))


def test_a_lower_limit_lets_no_loop_rank_high():
    model, pool = lmkit.train(TRAIN), ["of the united states " * 9, "zxq vbn" + " ." * 9, *GOOD]
    assert not model.filter(pool, keep="90%", min_perplexity=2).mask[:2].any()
    assert not model.filter(pool, buckets="a,b", min_perplexity=50).mask[0]


def test_repeats_equal_the_slow_ones():
    rng = np.random.default_rng(0)
    ids, ends = rng.integers(3, size=300, dtype=np.uint32), np.array([0, 1, 40, 40, 43, 300])
    expected = []
    for record in np.split(ids, ends[:-1]):
        followers = {}
        for i, token in enumerate(record):
            pair = tuple(record[i - 2 : i]) if i >= 2 else i
            expected.append(followers.get(pair) == token)
            followers[pair] = token
    assert repeated_tokens(ids, ends).tolist() == expected


def test_only_a_model_that_saw_unknown_words_shares_them_out(any_model):
    assert any_model._model.predictor.log_unknown_share == 0
    assert lmkit.prune(any_model, size=200)._model.predictor.log_unknown_share == 0


def test_an_unknown_word_is_no_more_probable_than_the_rarest_word():
    model = lmkit.train(TRAIN, max_vocab=300)
    for bos in (False, True):
        probs = model.distribution((), bos=bos)
        assert probs[0] * 10**model._model.predictor.log_unknown_share <= probs[3:].min() * 1.0001 < probs[0]


@pytest.mark.parametrize("exact", [False, True])
def test_a_model_gains_nothing_in_a_mixture_by_knowing_less(exact):
    full, small = lmkit.train(TRAIN), lmkit.train(TRAIN, max_vocab=300)
    both = lmkit.mix([full, small], valid=VALID, exact=exact)
    ours, theirs = (model.evaluate(VALID).perplexity_without_oovs for model in (both, full))
    assert ours <= theirs * (1 if exact else 1.005)  # One back-off model only approximates the mixture.
    found = both.compare(full, VALID)
    assert found.without_oovs and found.difference == pytest.approx(ours - theirs)
    assert found.difference_interval[0] <= found.difference <= found.difference_interval[1]


def test_models_of_other_words_have_no_difference():
    found = lmkit.train(TRAIN, max_vocab=300).compare(lmkit.train(TRAIN), GOOD).to_dict()
    assert not found["comparable"]
    assert {found[name] for name in found if "difference" in name or name == "p_value"} == {None}


def test_rescoring_prefers_a_known_word_to_an_unknown_one():
    model = lmkit.train(TRAIN, max_vocab=300)
    assert model.score("the zxq of the zxq") > model.score("the state of the world")
    nbest = [("one", -1.0, "the zxq of the zxq"), ("one", -1.0, "the state of the world")]
    assert lmkit.rescore(model, nbest).best == {"one": "the state of the world"}


def test_the_decoder_charges_a_listed_word_that_the_model_lacks():
    model = lmkit.train(["a", "b", "ab", "ba", "aa", "a"] * 2, "wb", vocab=["a", "b"])
    decoder = lmkit.CTCDecoder(model, ["", " ", "a", "b"], alpha=1, beta=0, lexicon=["ab"])
    (best,) = decoder.nbest(np.log(0.001 + 0.996 * np.eye(4)[[2, 3]]), 1)
    log_share = model._model.predictor.log_unknown_share
    assert best.text == "ab" and log_share < 0
    assert best.score - best.acoustic_score == pytest.approx(np.log(10) * (model.score("ab") + log_share))
