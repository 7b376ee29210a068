"""Scoring sentences and texts from Python, and a model's life as an object."""

import copy
import gzip
import inspect
import io
import math
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import arpa_of, saved, zipf_sentences
from hypothesis import given
from hypothesis import strategies as st
from reference import arpa

import lmkit
import lmkit.kenlm

TEXT = zipf_sentences(60, n_words=45, seed=1)
PIECES = [
    b"w0",
    b"w1",
    b"zz",
    b" ",
    b" ",
    b"\t",
    b"\n",
    b"\r",
    b"\v",
    b"\0",
    b"\xff",
    b"\xef\xbb\xbf",
    b"\xc2\xa0",
]
PIECES += [b" <s> ", b" </s> ", b" <unk> "]


def test_scores_follow_the_definition_of_backoff(model, table):
    expected = [arpa.score(table, line) for line in TEXT]
    assert [model.score(line) for line in TEXT] == pytest.approx(expected, abs=1e-4)
    assert model.score_batch(TEXT) == pytest.approx(expected, abs=1e-4)


def test_marks_can_be_left_out(model, table):
    words = table["w0",][0] + arpa.log_prob(table, ("w0", "w1"))
    assert model.score("w0 w1", bos=False, eos=False) == pytest.approx(words, abs=1e-5)
    end = arpa.log_prob(table, ("w0", "w1", "</s>"))
    assert model.score("w0 w1", bos=False) == pytest.approx(words + end, abs=1e-5)
    assert model.score("<s> w0 w1 </s>", bos=False, eos=False) == model.score("w0 w1")
    assert model.score("", bos=False, eos=False) == 0


@given(st.lists(st.sampled_from(PIECES), max_size=12).map(b"".join), st.booleans(), st.booleans())
def test_one_sentence_is_read_as_a_batch_is(model, data, bos, eos):
    expected, text = model.score_batch([data], bos, eos)[0], data.decode("utf-8", "surrogateescape")
    assert model.score(data, bos, eos) == model.score(text, bos, eos) == expected
    assert model.score_batch([text], bos, eos)[0] == expected


def test_a_sentence_may_be_a_list_or_very_long(model):
    assert model.score(["w0", "w1"]) == model.score("w0 w1")
    long = " ".join(TEXT * 20)
    assert model.score(long) == model.score_batch([long])[0]
    for size in (70_000, 3_000_000):  # A word past the limit of training is just unknown.
        assert model.score("w0 " + "w" * size) == model.score("w0 unseen")
        assert model.predict("w" * size) == model.predict("unseen")
        assert model.evaluate(io.BytesIO(b"w" * size)) == model.evaluate(["unseen"])


def test_one_sentence_of_unknown_words_draws_no_warning(model, caplog):
    assert math.isfinite(model.score("A B C"))
    assert not caplog.records
    model.score_batch(["W0 W1 W2"])
    assert "--normalize lower" in caplog.text


def test_full_scores_and_perplexity(model, table):
    scores = model.full_scores("w0 zz w1")
    assert [(length, unknown) for _, length, unknown in scores[:3]] == [(2, False), (1, True), (1, False)]
    assert scores[1][0] == pytest.approx(arpa.log_prob(table, ("<s>", "w0", "<unk>")), abs=1e-5)
    assert sum(score for score, _, _ in scores) == model.score("w0 zz w1")
    assert model.perplexity("w0 zz w1") == pytest.approx(10 ** (-arpa.score(table, "w0 zz w1") / 4), 1e-5)


def test_every_kind_scores_a_sentence_as_a_batch_of_one(any_model, lines):
    assert [any_model.score(line) for line in lines] == [any_model.score_batch([line])[0] for line in lines]


def test_batches_keep_their_order_in_any_container():
    lines = zipf_sentences(300) * 60
    lines[200], lines[5000], lines[9000] = "w0\nw1", b"w3", ["w2", "w0"]
    one, three = (lmkit.train(TEXT, threads=threads) for threads in (1, 3))
    expected = [one.score(line) for line in lines]
    assert one.score_batch(lines).tolist() == three.score_batch(iter(lines)).tolist() == expected
    assert one.score_batch(np.array(TEXT)).tolist() == one.score_batch(TEXT).tolist()
    assert one.score_batch([]).shape == (0,)


def test_evaluation_counts_unknown_words():
    model = lmkit.train(["a b"])
    result, scores = model.evaluate(["a z z", ""]), [score for score, _, _ in model.full_scores("a z z")]
    assert (result.sentences, result.words, result.oovs, result.tokens) == (1, 3, 2, 4)
    assert result.perplexity == pytest.approx(10 ** (-sum(scores) / 4))
    assert result.perplexity_without_oovs == pytest.approx(10 ** (-(scores[0] + scores[3]) / 2))
    assert result.bits_per_token == pytest.approx(math.log2(result.perplexity))
    assert model.evaluate(["a z z", ""], keep_empty=True).sentences == 2


def test_every_form_of_text_evaluates_alike(model):
    text = "\n".join(TEXT)
    Path("a.gz").write_bytes(gzip.compress(text.encode()))
    Path("b").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    Path("c").write_text("\n".join(TEXT[:9]))
    Path("d").write_text("\n".join(TEXT[9:]))
    sources = ["a.gz", Path("b"), ["c", "d"], io.StringIO(text), io.BytesIO(text.encode())]
    for source in [*sources, (line.split() for line in TEXT)]:
        assert model.evaluate(source) == model.evaluate(TEXT)


def test_a_model_scores_alike_in_memory_saved_and_as_arpa():
    model = lmkit.train(TEXT, vocab=["w0", "w1", "w2", "never"], unk="<UNK>")
    assert model.vocabulary[:3] == ("<UNK>", "<s>", "</s>")
    assert set(model.vocabulary[3:]) == {"w0", "w1", "w2", "never"}
    assert "never" in model and b"w0" in model and "w3" not in model and "<UNK>" not in model
    lines = [*TEXT, "never <UNK>"]
    for name in ("m.lm", "m.arpa.gz"):
        model.save(name)
        loaded = lmkit.load(name)
        assert loaded.score_batch(lines) == pytest.approx(model.score_batch(lines), abs=1e-5)
        assert (loaded.order, loaded.info()["ngrams"]) == (3, lmkit.info(name)["ngrams"])
        lmkit.verify(name)
    assert gzip.decompress(Path("m.arpa.gz").read_bytes()) == arpa_of(model)


def test_counts_give_the_model_that_the_text_gives():
    lmkit.count(TEXT, order=3).save("text.counts")
    assert saved(lmkit.train("text.counts")) == saved(lmkit.train(TEXT))


def test_pickles_and_copies(model, any_model, lines):
    for original in (model, any_model):
        expected = original.score(lines[0])
        for twin in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
            assert twin.score(lines[0]) == expected
    assert len(pickle.dumps(any_model)) < 500


def test_a_pickle_notices_that_its_file_was_replaced(model):
    model.save("m.lm")
    pickled = pickle.dumps(lmkit.load("m.lm"))
    lmkit.train(TEXT).save("m.lm")
    with pytest.raises(lmkit.DataError, match="replaced"):
        pickle.loads(pickled)


def test_spawned_workers_score(model):
    model.save("m.lm")
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for loaded in (lmkit.load("m.lm"), lmkit.kenlm.Model("m.lm")):
            assert pool.map(loaded.score, TEXT) == model.score_batch(TEXT).tolist()


def test_threads_share_a_model(any_model, lines):
    def use(line):
        long = any_model.score(f"{line} " * 200)
        return (
            long,
            any_model.full_scores(line),
            any_model.predict(line, 3),
            any_model.evaluate([line], cache=True),
        )

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(use, lines[:12])) == list(map(use, lines[:12]))


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda m: m.score(3), lmkit.UsageError, "a sentence is"),
        (lambda m: m.score_batch("w0 w1"), lmkit.UsageError, "list of sentences"),
        (lambda m: m.score_batch([None]), lmkit.UsageError, "a sentence is"),
        (lambda m: m.distribution(None), lmkit.UsageError, "a sentence is"),
        (lambda m: m.predict("w0", -1), lmkit.UsageError, "top must"),
        (lambda m: m.sample(temperature=math.nan), lmkit.UsageError, "temperature must"),
        (lambda m: m.sample(max_words=0), lmkit.UsageError, "max_words must"),
        (lambda m: m.evaluate("absent.txt"), lmkit.FileError, "absent.txt"),
        (lambda m: m.evaluate(["", " "]), lmkit.DataError, "no text"),
        (lambda m: m.evaluate([""], interval=True), lmkit.DataError, "no text"),
        (lambda m: m.evaluate(TEXT, cache=1), lmkit.UsageError, "ambiguous"),
        (lambda m: m.compare(m, TEXT, other_cache=1), lmkit.UsageError, "ambiguous"),
        (lambda m: m.evaluate(TEXT, cache=1.5), lmkit.UsageError, "at most 1"),
        (lambda m: m.evaluate(TEXT, resamples=3), lmkit.UsageError, "resamples must"),
        (lambda m: m.evaluate(TEXT, interval=True, by_document=True), lmkit.UsageError, "one document"),
        (lambda m: m.compare("m.lm", TEXT), lmkit.UsageError, "takes a Model"),
        (lambda m: m.compare(m, []), lmkit.DataError, "no text"),
        (lambda m: m.fit_cache([""]), lmkit.DataError, "no text"),
        (lambda m: m.write_scores(TEXT, "out", into="lm"), lmkit.UsageError, "^`into` .* add `field`"),
        (lambda m: m.write_scores(TEXT, "out", field="a", with_text=True), lmkit.UsageError, "whole record"),
        (lambda m: m.save_arpa("out", size=3), lmkit.UsageError, "unigrams"),
        (lambda m: m.save_arpa("out", adapt=TEXT), lmkit.UsageError, "does not adapt"),
        (lambda m: m.save_arpa("out", size="half"), lmkit.UsageError, "25%"),
        (lambda m: m.save("no/folder/out"), lmkit.FileError, "folder"),
        (lambda _: lmkit.train(TEXT, "best"), lmkit.UsageError, "unknown method"),
        (lambda _: lmkit.train(TEXT, rank=3), lmkit.UsageError, "no option"),
        (lambda _: lmkit.load(io.BytesIO(b"w0 w1\n")), lmkit.DataError, "model is expected"),
    ],
)
def test_wrong_calls_are_named_and_write_nothing(model, call, error, cause):
    with pytest.raises(error, match=cause) as raised:
        call(model)
    assert isinstance(raised.value, lmkit.Error) and not list(Path().iterdir())


def test_all_that_is_public_has_a_docstring():
    things = [getattr(module, name) for module in (lmkit, lmkit.kenlm) for name in module.__all__]
    for kind in (lmkit.Model, lmkit.Counts, lmkit.Evaluation, lmkit.Comparison, lmkit.kenlm.Model):
        members = [member for name, member in inspect.getmembers(kind) if name[0] != "_"]
        things += [member for member in members if callable(member) or isinstance(member, property)]
    assert [thing for thing in things if not thing.__doc__] == []
