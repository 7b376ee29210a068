"""The test files of KenLM, Kaldi, PocketSphinx and pyctcdecode, from the folder given as --arpa."""

import io
import random
import re
import subprocess
from pathlib import Path

import pytest
from helpers import arpa_of, refused, saved
from reference.arpa import read_strict, score

import lmkit
from lmkit.storage.streams import open_stream

BROKEN = re.compile(r"sphinx-(10[567]|too-few|too-many)\.")


def text_of(path):
    with open_stream(path) as stream:
        return stream.read(1 << 30).decode()


def read_leniently(text):
    table, order = {}, 0
    for line in (
        text.rpartition("\n\\1-grams:")[2].partition("\\end\\")[0].replace("<UNK>", "<unk>").split("\n")
    ):
        fields, order = line.split(), max(order, 1) + line.startswith("\\")
        if len(fields) > 1:
            table[tuple(fields[1 : order + 1])] = float(fields[0]), float([*fields, 0][order + 1])
    return {("<unk>",): (-100, 0), **table}


def sentences_of(table):
    """Every n-gram alone, and strung together with others and with unknown words."""
    rng = random.Random(0)
    parts = [" ".join(word for word in ngram if word not in ("<s>", "</s>")) for ngram in table]
    return parts + [" ".join(rng.choices([*parts, "zzz"], k=3)) + " zzz" * (i % 2) for i in range(300)]


def test_a_file_is_scored_by_the_definition_or_refused(arpa_file):
    if BROKEN.match(arpa_file.name):
        assert re.search(rf"{arpa_file.name}:\d+: ", refused("load-arpa", arpa_file, "-o", "model.lm"))
        return
    table, model = read_leniently(text_of(arpa_file)), lmkit.load(arpa_file)
    sentences = sentences_of(table)
    expected = pytest.approx([score(table, sentence) for sentence in sentences], abs=1e-4)
    exported = arpa_of(lmkit.load(io.BytesIO(saved(model))))
    again = lmkit.load(io.BytesIO(exported))
    assert model.score_batch(sentences) == expected
    if table["<unk>",][0] == -100:  # The file lacks it, and an export spells zero as -99.
        table["<unk>",] = -99, 0
    assert again.score_batch(sentences) == pytest.approx([score(table, line) for line in sentences], abs=1e-4)
    assert len(read_strict(exported)) >= len(table) and arpa_of(again) == exported
    hashed = lmkit.load(io.BytesIO(saved(lmkit.hashed(arpa_file))))
    assert [hashed.full_scores(line) for line in sentences] == [model.full_scores(line) for line in sentences]
    assert arpa_of(hashed) == exported


def test_kenlm_scores_a_file_and_our_export_of_it_as_we_do(arpa_file, kenlm_bin):
    if BROKEN.match(arpa_file.name):
        pytest.skip("the file is broken on purpose")
    text, model = text_of(arpa_file), lmkit.load(arpa_file)
    sentences = sentences_of(read_leniently(text))
    Path("theirs.arpa").write_text(text)
    model.save("ours.arpa")
    for name in ("theirs.arpa", "ours.arpa"):
        lines = "".join(f"{sentence}\n" for sentence in sentences)
        done = subprocess.run([kenlm_bin / "query", name], input=lines, capture_output=True, text=True)
        if done.returncode:  # KenLM is strict, and has no models of order 1.
            assert name == "theirs.arpa" or model.order == 1, done.stderr
            continue
        totals = [float(total) for total in re.findall(r"Total: (\S+)", done.stdout)]
        assert lmkit.load(name).score_batch(sentences) == pytest.approx(totals, abs=1e-4)
        print(f"KenLM agrees on {name} of {arpa_file.name}")
