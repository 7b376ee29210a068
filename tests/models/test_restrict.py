"""prune --vocab and --order."""

import io
from pathlib import Path

import numpy as np
import pytest
from helpers import arpa_of, invoke, sample_lines, saved, zipf_sentences
from reference.arpa import read_strict

import lmkit

KENLM = Path(__file__).parents[1] / "formats/kenlm"
WORDS = [f"w{n}" for n in (0, 2, 3, 7, 8, 20, 33)]
CONTEXTS = ["", "w0", "w0 w0", "w2 w0 w3", "w33 w20 w8", "zz w0"]


@pytest.fixture(scope="module", params=["mkn", "katz"])
def model(request):
    return lmkit.train(zipf_sentences(400), request.param, order=4)


def test_the_words_that_stay_keep_their_odds(model):
    small = lmkit.load(io.BytesIO(saved(lmkit.prune(model, vocab=[*WORDS, "absent"]))))
    small.verify()
    allowed = {*WORDS, "<unk>", "<s>", "</s>"}
    assert read_strict(arpa_of(small)).keys() == {g for g in read_strict(arpa_of(model)) if allowed >= set(g)}
    places = [model.vocabulary.index(word) for word in small.vocabulary]
    for context in CONTEXTS:
        probs = model.distribution(context)[places]
        np.testing.assert_allclose(small.distribution(context), probs / probs.sum(), rtol=2e-3)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("refit", [False, True])
def test_a_lower_order_sums_to_one(model, order, refit):
    small = lmkit.prune(model, order=order, refit=refit)
    small.verify()
    assert small.info()["ngrams"] == model.info()["ngrams"][:order]
    if not refit:
        context = ["w0", "w2", "w0"][: order - 1]
        np.testing.assert_allclose(
            small.distribution(context, False), model.distribution(context, False), 1e-3
        )


def test_a_refitted_order_is_nearly_as_good_as_one_that_was_trained():
    train, valid = sample_lines("train", 3000), sample_lines("valid", 500)
    whole, trained = (lmkit.train(train, order=order) for order in (4, 2))
    plain, refitted = (lmkit.prune(whole, order=2, refit=refit) for refit in (False, True))
    best, better, worse = (one.evaluate(valid).perplexity for one in (trained, refitted, plain))
    assert better < worse and better < 1.03 * best


def test_the_limits_combine(model, tmp_path):
    model.save(tmp_path / "m.lm")
    (vocab := tmp_path / "words.txt").write_text("\n".join(WORDS))
    flags = ["--vocab", vocab, "--order", 3, "--size", "2%", "-o", tmp_path / "small.lm"]
    assert invoke("prune", tmp_path / "m.lm", *flags) == (0, None)
    info = lmkit.info(tmp_path / "small.lm")
    assert (info["order"], info["vocabulary"]) == (3, len(WORDS) + 3)
    assert sum(info["ngrams"]) == sum(model.info()["ngrams"]) // 50
    assert info["ngrams_before_pruning"] == model.info()["ngrams"]
    lmkit.verify(tmp_path / "small.lm")


def test_a_kenlm_file_takes_its_words_from_the_same_list():
    ours, theirs = (lmkit.prune(KENLM / name, vocab=WORDS) for name in ("rest-no-words.kenlm", "model.arpa"))
    assert arpa_of(ours) == arpa_of(theirs)


def test_a_list_of_other_words_is_refused(model):
    with pytest.raises(lmkit.DataError, match="none of the model's words"):
        lmkit.prune(model, vocab=["W0", "W1"])
