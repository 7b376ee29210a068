"""KenLM's binary files. Those in kenlm/ were made by KenLM, and NAME.query is what its `query` printed."""

import io
import logging
import pickle
import struct
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import arpa_of, invoke, kenlm_of, printed, saved, unpacked, warnings, zipf_sentences
from reference.arpa import read_strict

import lmkit
from lmkit.formats.kenlm import write_probing as probing
from lmkit.formats.kenlm.layout import Layout, Settings, read_layout
from lmkit.runtime.workspace import Workspace

HERE = Path(__file__).with_name("kenlm")
FILES = sorted(HERE.glob("*.kenlm"))
ARPA, PROBING, NO_WORDS = HERE / "model.arpa", HERE / "probing.kenlm", HERE / "rest-no-words.kenlm"
LINES = (HERE / "test.txt").read_text(encoding="utf-8").splitlines()
WORDS = sorted(set((HERE / "text.txt").read_text(encoding="utf-8").split()))
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)


def loaded(data, **options):
    return lmkit.load(io.BytesIO(data), **options)


def with_words(path):
    return lmkit.load(path, vocab=WORDS if "no-words" in path.name else None)


def layout_of(data):
    return read_layout("the file", np.frombuffer(data, np.uint8))


def assert_same_ngrams(ours, theirs):
    ours, theirs = read_strict(arpa_of(ours)), read_strict(arpa_of(theirs))
    assert ours.keys() == theirs.keys()
    np.testing.assert_array_equal([ours[key] for key in theirs], list(theirs.values()))


def test_there_is_a_file_of_every_type():
    assert len({lmkit.info(path)["type"] for path in FILES}) == 6


@each_file
def test_words_score_as_in_query(path):
    fields = [item.split() for item in path.with_suffix(".query").read_bytes().split(b"\t") if item.strip()]
    expected = [(float(log_prob), int(length), word.endswith(b"=0")) for word, length, log_prob in fields]
    model, stepper, stepped = lmkit.load(path), lmkit.kenlm.Model(path), []
    np.testing.assert_allclose([t for line in LINES for t in model.full_scores(line)], expected, atol=1e-5)
    for line in LINES:
        stepper.BeginSentenceWrite(state := lmkit.kenlm.State())
        for word in [*line.split(), "</s>"]:
            found = stepper.BaseFullScore(state, word, state)
            stepped.append((found.log_prob, found.ngram_length, found.oov))
    np.testing.assert_allclose(stepped, expected, atol=1e-5)
    many = model.score_batch(LINES * 30)  # over the seams of the scorer's windows
    np.testing.assert_allclose(many, [model.score(line) for line in LINES] * 30, atol=1e-5)


@each_file
def test_listing_and_predicting_agree_with_scoring(path):
    model = with_words(path)
    listed = loaded(arpa_of(unpacked(model)))
    np.testing.assert_allclose(listed.score_batch(LINES), model.score_batch(LINES), atol=1e-4)
    for context in ("", "w0 w0", "w0 café", "zz w1"):
        assert dict(model.predict(context, 0)) == pytest.approx(dict(listed.predict(context, 0)), rel=1e-5)
    if "quantised" not in path.name:
        assert_same_ngrams(model, lmkit.load(ARPA))
    lmkit.verify(path)


def test_a_larger_probing_file_is_listed_whole(caplog):
    model = lmkit.train(zipf_sentences(3000, n_words=900), order=4, prune=[0, 0, 1])
    with (
        mock.patch.multiple("lmkit.formats.kenlm.list_probing", _PAIRS_A_TASK=5000, _WORTH_SORTING=100),
        mock.patch.object(Workspace, "grain", 1024),
        caplog.at_level(logging.INFO, "lmkit"),
    ):
        assert arpa_of(loaded(kenlm_of(model))) == arpa_of(model)
        assert_same_ngrams(loaded(kenlm_of(model, compress_pointers=True)), model)
    assert "will take" in caplog.text


@pytest.mark.parametrize("name", ["probing", "trie", "array"])
def test_written_files_have_kenlms_bytes(name):
    """KenLM leaves the sign bit of <s>'s log probability, which is zero, as it finds it."""
    theirs = np.frombuffer((HERE / f"{name}.kenlm").read_bytes(), np.uint8)
    options = {"type": name} if name != "array" else {"compress_pointers": True}
    ours, layout = np.frombuffer(kenlm_of(lmkit.load(ARPA), **options), np.uint8), layout_of(theirs)
    if name == "probing":  # Its n-grams went in in another order, which moves some by a few slots.
        for table in layout.tables:
            slots = [sorted(map(bytes, data[table.span].reshape(-1, table.width))) for data in (ours, theirs)]
            assert slots[0] == slots[1]
        ours, theirs = (
            np.delete(data, slice(layout.unigrams.span.stop, layout.end)) for data in (ours, theirs)
        )
    differences = ours ^ theirs
    assert differences[differences != 0].tolist() in ([], [128])


def test_the_bytes_do_not_depend_on_the_threads():
    data = saved(lmkit.train(zipf_sentences(5000, n_words=900), order=3))
    with mock.patch.object(probing, "_LEAST_WINDOW", 1):
        assert len({kenlm_of(loaded(data, threads=threads)) for threads in (1, 2, 7)}) == 1


@pytest.mark.parametrize("order", [1, 2, 7])
@pytest.mark.parametrize(
    "options", [{}, {"type": "trie"}, {"quantize": 10, "compress_pointers": True}], ids=str
)
def test_any_order_is_written(order, options, caplog):
    model = lmkit.train(zipf_sentences(100), order=order)
    written = loaded(kenlm_of(model, **options))
    np.testing.assert_allclose(written.score_batch(LINES), model.score_batch(LINES), atol=1e-4)
    assert any("no order above 6" in line for line in warnings(caplog)) == (order == 7)


def test_a_table_is_sized_in_single_precision():
    assert Layout(Settings(), [5, 2**24 + 1]).tables[0].size == 3 * 2**23


def test_the_command_writes_each_form(tmp_path):
    out = tmp_path / "out.kenlm"
    for flags, kind in {"": "probing", "--type trie": "trie", "--quantize 8": "quantised trie"}.items():
        assert invoke("dump-kenlm", ARPA, "-o", out, *flags.split()) == (0, None)
        assert lmkit.info(out)["type"] == kind
    assert invoke("dump-kenlm", PROBING, "-o", out, "--compress-pointers", "--size", 200) == (0, None)
    assert sum(lmkit.info(out)["ngrams"]) == 200 and lmkit.info(out)["type"] == "array trie"
    code, message = invoke("dump-kenlm", ARPA, "-o", out, "--type", "probing", "--quantize", 8)
    assert code == 2 and "only a trie" in message


@pytest.mark.parametrize("command", ["dump-arpa", "predict", "sample", "quantize", "dump-kenlm", "load-arpa"])
def test_words_come_from_vocab_where_they_are_needed(command, tmp_path):
    (vocab := tmp_path / "words.txt").write_text("\n".join(["extra", *WORDS]), encoding="utf-8")
    code, message = invoke(command, NO_WORDS, "-o", tmp_path / "out")
    assert code == 1 and "without its word list" in message and "--vocab" in message
    assert invoke(command, NO_WORDS, "--vocab", vocab, "-o", tmp_path / "out") == (0, None)
    if command in ("dump-arpa", "predict", "sample"):
        assert (tmp_path / "out").read_text(encoding="utf-8") == printed(command, PROBING)
    assert invoke(command, PROBING, "--vocab", vocab, "-o", tmp_path / "out")[0] == 2
    vocab.write_text("\n".join(WORDS[2:]), encoding="utf-8")
    code, message = invoke(command, NO_WORDS, "--vocab", vocab, "-o", tmp_path / "out")
    assert code == 1 and f"lacks 2 of the model's {len(WORDS)} words" in message


def test_scoring_needs_no_words(caplog):
    text = HERE / "test.txt"
    for args in (
        ["score", text, "--words"],
        ["explain", "w0 zz w0 w1"],
        ["eval", text, "--against", NO_WORDS],
    ):
        assert printed(args[0], NO_WORDS, *args[1:]) == printed(args[0], PROBING, *args[1:])
    model = lmkit.load(NO_WORDS)
    assert model.compare(lmkit.load(ARPA), LINES).difference == pytest.approx(0, abs=1e-5)
    assert model.compare(lmkit.load(PROBING), LINES).difference == 0
    assert "café" in model and "cafe" not in model and "<unk>" not in model
    assert "vocabularies differ" not in caplog.text
    model.compare(lmkit.load(HERE / "no-marks.trie"), LINES)
    assert "0 shared" in caplog.text


@pytest.mark.parametrize("exact", [False, True])
def test_mixing(exact):
    other = lmkit.train(zipf_sentences(50, seed=3))
    mixed = loaded(saved(lmkit.mix([NO_WORDS, other], vocab=WORDS, exact=exact)))
    expected = lmkit.mix([ARPA, other], exact=exact)
    np.testing.assert_allclose(mixed.score_batch(LINES), expected.score_batch(LINES), atol=1e-4)


def test_a_pickle_holds_the_path(tmp_path):
    for model in (lmkit.load(NO_WORDS), lmkit.kenlm.Model(NO_WORDS)):
        assert len(pickle.dumps(model)) < 1000
        assert pickle.loads(pickle.dumps(model)).score(LINES[0]) == model.score(LINES[0])
    model = loaded(NO_WORDS.read_bytes(), vocab=WORDS)
    assert pickle.loads(pickle.dumps(model)).predict("w0") == model.predict("w0")


def test_characters():
    model = lmkit.train(LINES, chars=True)
    assert loaded(kenlm_of(model), chars=True).score("w0 zq w1") == pytest.approx(model.score("w0 zq w1"))


@each_file
def test_other_data_may_follow_but_nothing_may_be_missing(path):
    data = path.read_bytes()
    longer = loaded(data + b"TRIE\0more\0" * 9, vocab=WORDS if "no-words" in path.name else None)
    assert arpa_of(longer) == arpa_of(with_words(path))
    for size in (40, 100, 120, 150, layout_of(data).end - 1):
        with pytest.raises(lmkit.DataError, match="cut short"):
            loaded(data[:size])


def _patched(data, at, new):
    return data[:at] + new + data[at + len(new) :]


def test_damage_is_named():
    data, trie = PROBING.read_bytes(), (HERE / "trie.kenlm").read_bytes()
    table, records = layout_of(data).tables[1], layout_of(trie).records[1]
    used = table.span.start + table.width * int(np.flatnonzero(table.column(data, 0, "u8"))[0])
    cases = {
        "did not finish": _patched(data, 34, b"incomplete\n"),
        "format version 4": _patched(data, 49, b"4"),
        "another kind of processor": _patched(data, 60, struct.pack(">f", 1)),
        "out of range": _patched(data, 96, b"\6"),
        "no empty slot": _patched(data, table.span.start, b"\1" * table.size * table.width),
        "1 of its 3-grams": _patched(data, used, b"\1\2\3"),
        "word list lacks 1": data[:-1],
        "out of order": _patched(trie, records.span.start, b"\xff" * 40),
    }
    for cause, damaged in cases.items():
        with pytest.raises(lmkit.DataError, match=cause):
            arpa_of(loaded(damaged))


@pytest.mark.parametrize("structure", ["probing", "trie"])
def test_a_model_without_sentence_marks(structure, caplog):
    """KenLM reads a mark that it lacks as <unk>."""
    model = lmkit.load(HERE / f"no-marks.{structure}")
    assert ["lacks <s>" in warnings(caplog)[0], "lacks </s>" in warnings(caplog)[1]] == [True, True]
    for one in (model, loaded(arpa_of(model))):
        assert [score for score, _, _ in one.full_scores("a b b")] == [-0.5, -0.125, -0.75, -2.0]
