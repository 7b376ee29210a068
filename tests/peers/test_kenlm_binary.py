"""KenLM's binary files against build_binary and query."""

import io
import random
import subprocess

import numpy as np
import pytest
from helpers import arpa_of, sample_lines, unpacked, with_repeated_end
from reference.arpa import read_strict

import lmkit
from lmkit.formats.kenlm.layout import read_layout
from lmkit.formats.kenlm.writer import write_kenlm
from lmkit.formats.opening import open_model
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import open_output

FORMS = [
    "probing",
    "-p 1.1 probing",
    "-p 3 -v probing",
    "-r probing",
    "-r -p 2 -v probing",
    "trie",
    "-v trie",
    "-q 8 trie",
    "-q 4 -b 11 -v trie",
    "-q 17 -b 3 trie",
    "-a 255 trie",
    "-a 2 -v trie",
    "-a 22 -q 4 trie",
    "-a 255 -q 8 -v trie",
    "-a 5 -q 10 -b 7 trie",
]
TRAIN = [line.replace("<unk>", "rare") for line in sample_lines("train", 1500) if line]
TEST = [*TRAIN[:60], *(line for line in sample_lines("test", 200) if line)]


def call(*args, stdin=b""):
    done = subprocess.run(list(map(str, args)), input=stdin, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-500:]
    return done.stdout


def build(kenlm_bin, form, arpa, path):
    flags = form.split()
    if "-r" in flags:
        order = lmkit.info(arpa)["order"]
        flags.insert(1, " ".join(str(arpa.with_name(f"{n}.arpa")) for n in range(1, order)))
    call(kenlm_bin / "build_binary", *flags, arpa, path)
    return path


def assert_scores_as_query(kenlm_bin, path, lines, reference=None, tolerance=1e-4):
    """Every word's score, matched order and being unknown; in batches and from state to state."""
    printed = call(kenlm_bin / "query", "-v", "word", path, stdin="\n".join([*lines, ""]).encode())
    fields = [item.split() for item in printed.split(b"\t") if item.strip()]
    theirs = np.array([(float(p), int(n), word.endswith(b"=0")) for word, n, p in fields])
    model = reference or lmkit.load(path)
    ours = np.array([token for line in lines for token in model.full_scores(line)])
    np.testing.assert_allclose(ours, theirs, atol=tolerance, rtol=2e-7)
    stepper, stepped = lmkit.kenlm.Model(path), []
    for line in lines:
        stepper.BeginSentenceWrite(state := lmkit.kenlm.State())
        for word in [*line.split(), "</s>"]:
            found = stepper.BaseFullScore(state, word, state)
            stepped.append((found.log_prob, found.ngram_length, found.oov))
    np.testing.assert_allclose(stepped, theirs, atol=1e-4, rtol=2e-7)
    assert model.evaluate(lines).log10_prob == pytest.approx(theirs[:, 0].sum(), rel=1e-6)


@pytest.fixture(scope="module")
def arpas(kenlm_bin, tmp_path_factory):
    """A folder with lmplz's models of orders 1 to 6."""
    folder, text = tmp_path_factory.mktemp("arpa"), "\n".join([*TRAIN, ""]).encode()
    for order in range(1, 7):
        arpa = call(kenlm_bin / "lmplz", "-o", order, "-S", "60M", "--discount_fallback", stdin=text)
        (folder / f"{order}.arpa").write_bytes(arpa)
    return folder


@pytest.mark.parametrize("order", range(2, 7))
@pytest.mark.parametrize("form", FORMS)
def test_every_type_scores_as_query_does(kenlm_bin, arpas, tmp_path, form, order):
    arpa = arpas / f"{order}.arpa"
    path = build(kenlm_bin, form, arpa, tmp_path / "model")
    assert_scores_as_query(kenlm_bin, path, TEST)
    source = lmkit.load(arpa)
    model = lmkit.load(path, vocab=source.vocabulary[3:] if "-v" in form else None)
    lmkit.verify(io.BytesIO(arpa_of(model)))
    listed = lmkit.load(io.BytesIO(arpa_of(unpacked(model))))
    assert listed.info()["ngrams"] == source.info()["ngrams"]
    np.testing.assert_allclose(listed.score_batch(TEST), model.score_batch(TEST), atol=1e-3)


@pytest.mark.parametrize("form", ["probing", "trie", "-a 255 -q 8 trie"])
@pytest.mark.parametrize("lines", [20, 50, 90, 200, 400])
def test_a_repeated_end(kenlm_bin, tmp_path, form, lines):
    """Which copy a trie uses depends on the other words."""
    (arpa := tmp_path / "model.arpa").write_bytes(with_repeated_end(arpa_of(lmkit.train(TRAIN[:lines]))))
    path = build(kenlm_bin, form, arpa, tmp_path / "model")
    assert_scores_as_query(kenlm_bin, arpa, TEST)
    assert_scores_as_query(kenlm_bin, path, TEST)
    assert_scores_as_query(kenlm_bin, path, TEST, lmkit.load(io.BytesIO(arpa_of(unpacked(lmkit.load(path))))))


@pytest.mark.parametrize("form", ["probing", "trie", "-a 255 trie"])
@pytest.mark.parametrize("seed", range(4))
def test_missing_suffixes_and_zero_backoffs(kenlm_bin, arpas, tmp_path, form, seed):
    rng, table = random.Random(seed), read_strict((arpas / "5.arpa").read_bytes())
    kept = {gram for gram in table if len(gram) == 1 or rng.random() < 0.85}
    kept |= {gram[:n] for gram in kept for n in range(1, len(gram))}
    kept -= {("<unk>",)} if seed % 2 else set()
    sections = [[gram for gram in table if len(gram) == n and gram in kept] for n in range(1, 6)]
    text = "\\data\\\n" + "".join(f"ngram {n}={len(grams)}\n" for n, grams in enumerate(sections, 1))
    for n, grams in enumerate(sections, 1):
        text += f"\n\\{n}-grams:\n"
        for gram in grams:
            backoff = f"\t{table[gram][1]}" if n < 5 and rng.random() < 0.7 else ""
            text += f"{table[gram][0]}\t{' '.join(gram)}{backoff}\n"
    (arpa := tmp_path / "holes.arpa").write_text(text + "\n\\end\\\n")
    path = build(kenlm_bin, form, arpa, tmp_path / "model")
    assert_scores_as_query(kenlm_bin, path, TEST)
    listed = lmkit.load(io.BytesIO(arpa_of(lmkit.load(path))))
    np.testing.assert_allclose(listed.score_batch(TRAIN), lmkit.load(arpa).score_batch(TRAIN), atol=1e-3)


@pytest.mark.parametrize("name", ["joshua-oilers.kenlm", "coqui-pruned_lm.scorer"])
def test_published_files(kenlm_bin, request, name):
    if not (folder := request.config.getoption("arpa")):
        pytest.skip("give ARPA=dir")
    path = request.config.invocation_params.dir / folder / name
    lines = [line.lower() for line in TEST]
    if lmkit.info(path)["word_list"]:
        lines += filter(None, lmkit.load(path).sample(200))
    assert_scores_as_query(kenlm_bin, path, [line for line in lines if "<unk>" not in line])


@pytest.mark.parametrize("order", range(2, 7))
@pytest.mark.parametrize("form", ["probing", "-p 1.02 -v probing", "trie", "-a 255 trie", "-a 3 -v trie"])
def test_written_files_are_build_binarys_own(kenlm_bin, arpas, tmp_path, form, order):
    (arpa := tmp_path / "model.arpa").write_bytes(arpa_of(lmkit.load(arpas / f"{order}.arpa")))
    theirs = build(kenlm_bin, form, arpa, tmp_path / "theirs").read_bytes()
    layout, file = read_layout("theirs", np.frombuffer(theirs, np.uint8)), io.BytesIO()
    with open_output(file) as output, Workspace(1) as work:
        write_kenlm(layout.settings, open_model(arpa).predictor, output, work)
    differences = np.flatnonzero(np.frombuffer(file.getvalue(), np.uint8) != np.frombuffer(theirs, np.uint8))
    # Only the sign bit of the probability of <s>, which is zero, may differ.
    assert len(differences) <= 1 and all(
        layout.unigrams.span.start < at < layout.unigrams.span.stop for at in differences
    )


WRITTEN = [
    {},
    {"type": "trie"},
    {"compress_pointers": True},
    {"quantize": 8},
    {"quantize": 3, "compress_pointers": True},
]


@pytest.mark.parametrize("order", [1, 2, 3, 6])
@pytest.mark.parametrize("options", WRITTEN, ids=str)
def test_kenlm_loads_what_is_written(kenlm_bin, tmp_path, options, order):
    import kenlm

    model, path = lmkit.train(TRAIN, order=order, prune=[0, 0, 1][:order]), tmp_path / "model.kenlm"
    model.save_kenlm(path, **options)
    assert_scores_as_query(kenlm_bin, path, TEST, None if "quantize" in options else model)
    theirs = kenlm.Model(str(path))
    assert sum(map(theirs.score, TEST)) == pytest.approx(lmkit.load(path).evaluate(TEST).log10_prob, rel=1e-6)
    if options.get("quantize") == 8:
        assert lmkit.load(path).evaluate(TEST).perplexity == pytest.approx(
            model.evaluate(TEST).perplexity, rel=2e-3
        )


@pytest.mark.parametrize("options", WRITTEN, ids=str)
def test_flashlight_loads_what_is_written(tmp_path, options):
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    lmkit.train(TRAIN, order=4).save_kenlm(path := tmp_path / "model.kenlm", **options)
    words = Dictionary(sorted({word for line in TEST for word in line.split()}))
    theirs, total = KenLM(str(path), words), 0.0
    for line in TEST:
        state = theirs.start(False)
        for word in line.split():
            state, score = theirs.score(state, words.get_index(word))
            total += score
        total += theirs.finish(state)[1]
    assert total == pytest.approx(lmkit.load(path).evaluate(TEST).log10_prob, rel=1e-6)


def test_a_probing_file_comes_back_as_its_arpa(kenlm_bin, corpus, tmp_path):
    lines = corpus.train.read_bytes().replace(b"<unk>", b"<rare>").splitlines(keepends=True)
    arpa = call(kenlm_bin / "lmplz", "-o", 5, "-S", "1G", stdin=b"".join(filter(bytes.strip, lines)))
    (source := tmp_path / "model.arpa").write_bytes(arpa)
    path = build(kenlm_bin, "probing", source, tmp_path / "model")
    same = arpa_of(lmkit.load(path)) == arpa_of(lmkit.load(source))  # A failure must not print them.
    assert same
