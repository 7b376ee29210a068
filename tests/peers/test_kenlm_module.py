"""lmkit.kenlm beside KenLM's module, and under pyctcdecode. Needs both: see docs/python.md."""

import json
import subprocess
import sys
from collections import Counter
from itertools import islice
from pathlib import Path

import kenlm
import numpy as np
import pytest

import lmkit
import lmkit.kenlm

DECODER = """
import json, sys
import numpy as np
if sys.argv[1] == "lmkit":
    import lmkit.kenlm
    lmkit.kenlm.install()
import pyctcdecode
assert pyctcdecode.language_model.kenlm.__name__.split(".")[0] == sys.argv[1]
job = json.load(open("job.json"))
path = sys.argv[2] if sys.argv[2:] else None
decoder = pyctcdecode.build_ctcdecoder(job["labels"], path, job["words"], alpha=1.0, beta=2.0)
results = [decoder.decode_beams(np.array(logits), beam_width=30) for logits in job["logits"]]
json.dump([[(beam[0], float(beam[-1])) for beam in beams] for beams in results], sys.stdout)
"""


@pytest.fixture(scope="module")
def files(corpus, tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("module"), lmkit.train(corpus.plain_train, order=4)
    paths = str(folder / "model.arpa"), str(folder / "model.bin")
    for path in paths:
        model.save(path)
    return paths


@pytest.fixture(scope="module")
def theirs(files):
    return kenlm.Model(files[0])


@pytest.fixture(scope="module", params=[0, 1], ids=["arpa", "binary"])
def ours(request, files):
    return lmkit.kenlm.Model(files[request.param])


@pytest.fixture(scope="module")
def lines(corpus):
    with corpus.plain_test.open("rb") as file:
        return [*islice(file, 1000), b"", b"<unk> never-seen <unk>"]


def test_it_has_every_name():
    for name in set(dir(kenlm)) - {"os"}:
        if name[0] != "_":
            missing = set(dir(getattr(kenlm, name))) - set(dir(getattr(lmkit.kenlm, name)))
            assert {member for member in missing if member[0] != "_"} <= {"path"}  # set on each instance


def test_sentences_score_alike(theirs, ours, lines):
    assert ours.order == theirs.order
    for line in lines:
        assert ours.perplexity(line) == pytest.approx(theirs.perplexity(line), 1e-4)
        for marks in ((True, True), (True, False), (False, True), (False, False)):
            assert ours.score(line, *marks) == pytest.approx(theirs.score(line, *marks), 1e-5, 1e-5)
            found, expected = (np.array(list(model.full_scores(line, *marks))) for model in (ours, theirs))
            np.testing.assert_allclose(found, expected, atol=1e-5)


def test_words_score_alike_and_the_same_states_merge(theirs, ours, lines):
    def walk(module, model):
        steps, classes = [], {}
        for number, line in enumerate(lines):
            state = module.State()
            (model.BeginSentenceWrite if number % 2 else model.NullContextWrite)(state)
            for word in [*(word.decode() for word in line.split()), "</s>", "<s>"]:
                before, state = state, module.State()
                full = model.BaseFullScore(before, word, state)
                merged = classes.setdefault(state, len(classes))
                score = model.BaseScore(before, word, module.State())
                steps.append((score, full.log_prob, full.ngram_length, full.oov, word in model, merged))
        return np.array(steps)

    np.testing.assert_allclose(walk(lmkit.kenlm, ours), walk(kenlm, theirs), rtol=0, atol=1e-5)


def test_pyctcdecode_gives_the_same_beams(files, lines):
    spoken = [" ".join(line.decode().split()[:8]) for line in lines[:12]]
    labels = ["", *sorted(set("".join(spoken)))]
    random, logits = np.random.default_rng(0), []
    for text in spoken:
        frames = [index for letter in text for index in (labels.index(letter), 0)]
        noisy = 7 * np.eye(len(labels))[frames] + random.normal(0, 1.7, (len(frames), len(labels)))
        logits.append((noisy - np.log(np.exp(noisy).sum(axis=1, keepdims=True))).tolist())
    job = {"labels": labels, "logits": logits, "words": lmkit.load(files[1]).vocabulary[3:]}
    Path("job.json").write_text(json.dumps(job))

    def decode(*arguments):
        done = subprocess.run([sys.executable, "-c", DECODER, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def right_words(results):
        pairs = zip(results, spoken, strict=True)
        return sum((Counter(beams[0][0].split()) & Counter(text.split())).total() for beams, text in pairs)

    expected = decode("kenlm", files[0])
    assert right_words(expected) > right_words(decode("kenlm"))
    for path in files:
        for found, beams in zip(decode("lmkit", path), expected, strict=True):
            assert [text for text, _ in found] == [text for text, _ in beams]
            assert [score for _, score in found] == pytest.approx([score for _, score in beams], abs=1e-3)
