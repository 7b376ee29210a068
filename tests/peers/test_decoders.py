"""KenLM, Kaldi and PocketSphinx take the ARPA files of every trainer, also pruned and mixed."""

import math
import random
import re
import subprocess
import sys
import wave
from functools import cache
from pathlib import Path

import pytest
from helpers import sample_lines
from pocketsphinx import Config, Decoder

import lmkit
from lmkit.estimators.methods import METHODS

AUDIO = Path("/usr/share/pocketsphinx/test/data/cards")
RANKS = [
    "ace",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "jack",
    "queen",
    "king",
]
SUITS = ["clubs", "hearts", "diamonds", "spades"]

pytestmark = pytest.mark.parametrize("form", ["whole", "pruned", "mixed", "quantized"])
every_method = pytest.mark.parametrize("method", METHODS)


def card_calls(count):
    """Text on the subject of the recordings, made without their transcript."""
    rng = random.Random(0)

    def card():
        return rng.choice(RANKS) + f" of {rng.choice(SUITS)}" * (rng.random() < 0.8)

    return [" ".join(card() for _ in range(rng.randint(1, 3))) if i % 20 else "" for i in range(count)]


@cache
def trained(subject, method):
    text = card_calls(1000) if subject == "cards" else sample_lines("train", 3000)
    return lmkit.train(text, method, 3 if subject == "cards" else 4)


def export(subject, method, form):
    """Write model.arpa, and return it as lmkit reads it."""
    model = trained(subject, method)
    sizes = model.info()["ngrams"]
    if form == "pruned":
        model = lmkit.prune(model, size=sizes[0] + sum(sizes[1:]) // 4)
    if form == "mixed":
        model = lmkit.mix([model, lmkit.train(sample_lines("valid", 500), order=2)], weights=[0.8, 0.2])
    if form == "quantized":
        model = lmkit.quantize(model)
    model.save("model.arpa")
    lmkit.verify("model.arpa")
    return lmkit.load("model.arpa")


@every_method
@pytest.mark.parametrize("structure", ["probing", "trie"])
def test_build_binary(method, form, structure, kenlm_bin):
    model, lines = export("speeches", method, form), list(filter(None, sample_lines("test", 300)))
    subprocess.run([kenlm_bin / "build_binary", structure, "model.arpa", "model.bin"], check=True)
    query = [kenlm_bin / "query", "model.bin"]
    done = subprocess.run(query, input="\n".join([*lines, ""]), capture_output=True, text=True, check=True)
    totals = [float(total) for total in re.findall(r"Total: (\S+)", done.stdout)]
    assert totals == pytest.approx(model.score_batch(lines), rel=1e-5)


def cost_in_fst(arcs, finals, state, words):
    """Follow back-off arcs only where a word has no arc of its own."""
    total = 0
    for word in [*words, None]:
        while (state not in finals) if word is None else ((state, word) not in arcs):
            state, cost = arcs[state, "#0"]
            total += cost
        state, cost = (None, finals[state]) if word is None else arcs[state, word]
        total += cost
    return total


@every_method
def test_kaldi_arpa2fst(method, form):
    model = export("speeches", method, form)
    command = [
        sys.executable,
        "-m",
        "kaldilm",
        "--disambig-symbol=#0",
        "--write-symbol-table=ids",
        "model.arpa",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "[W]" not in done.stderr
    rows = [line.split("\t") for line in done.stdout.split("\n") if line]
    spelling = dict(line.split()[::-1] for line in Path("ids").read_text().splitlines())
    arcs = {(row[0], spelling[row[2]]): (row[1], float([*row, 0][4])) for row in rows if len(row) > 2}
    finals = {row[0]: float([*row, 0][1]) for row in rows if len(row) <= 2}
    for line in filter(None, sample_lines("test", 100)):
        words = [word if word in model else "<unk>" for word in line.split()]
        cost = cost_in_fst(arcs, finals, rows[0][0], words)
        assert -cost / math.log(10) == pytest.approx(model.score(line), rel=1e-4)


def edit_distance(a, b):
    row = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        above, row = row, [i]
        for j, y in enumerate(b):
            row.append(min(row[j] + 1, above[j + 1] + 1, above[j] + (x != y)))
    return row[-1]


def word_errors(model):
    assert AUDIO.is_dir(), "the recordings were not found; install Debian's pocketsphinx-testdata"
    entries = Path(Config()["dict"]).read_text().splitlines(keepends=True)  # All of them are slow to set up.
    Path("dict").write_text("".join(entry for entry in entries if re.split(r"[ (]", entry)[0] in model))
    decoder, errors = Decoder(lm="model.arpa", dict="dict", loglevel="FATAL"), 0
    for said, name in re.findall(r"<s>(.*)</s> \((\d+)\)", (AUDIO / "cards.transcription").read_text()):
        with wave.open(str(AUDIO / f"{name}.wav")) as audio:
            decoder.start_utt()
            decoder.process_raw(audio.readframes(audio.getnframes()), full_utt=True)
            decoder.end_utt()
        errors += edit_distance(said.split(), decoder.hyp().hypstr.split())
    return errors


@every_method
def test_pocketsphinx_errs_less_under_a_matching_model(method, form):
    matching, unrelated = (word_errors(export(subject, method, form)) for subject in ("cards", "speeches"))
    print(f"word errors of 21: {matching} under a model of cards, {unrelated} under one of speeches")
    assert matching <= 3 and matching < unrelated
