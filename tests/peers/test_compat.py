"""The distribution in compat/, installed by its path: published recipes, beside KenLM's own programs."""

import gzip
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import arpa_of, sample_lines, with_repeated_end
from reference.arpa import read_strict

import lmkit

TRAIN = [line.replace("<unk>", "rare") for line in sample_lines("train", 2000)]
TEST = "".join(f"{line}\n" for line in sample_lines("test", 300))
# Each recipe's lines, as its source spells them.
RECIPES = {
    "deepspeech": """
        lmplz --order 5 --temp_prefix . --memory 5% --text lower.txt.gz --arpa lm.arpa --prune 0 0 1
        build_binary -a 255 -q 8 -v trie lm.arpa lm.binary""",
    "nemo": """
        lmplz -o 6 --arpa lm.arpa --discount_fallback --prune 0 0 1 $MEMORY < characters.txt
        build_binary trie lm.arpa lm.binary""",
    "cc_net": """
        lmplz -o 5 -S 1G -T /tmp --vocab_estimate 65536 --discount_fallback < train.txt > lm.arpa
        build_binary lm.arpa lm.binary""",
    "limited words": """
        lmplz -o 3 -S 100M --limit_vocab_file words.txt --prune 0 0 1 --skip_symbols < train.txt > lm.arpa
        build_binary -s -i -a 22 trie lm.arpa lm.binary""",
}
# Lines that depend on how KenLM reads its flags and its text. Each writes the ARPA file `out`.
ARPA_LINES = [
    "lmplz -o 3 -S 100M --text train.txt --arpa out '' --prune 0 0 1",
    "lmplz -o 3 -S 100M --prune=0 0 1 < train.txt > out",
    "lmplz -o 3 -S 100M --prune 0 --prune 1 < train.txt > out",
    "lmplz -o 3 -S 100M --discount_fallback=0.5 1 1.5 < twice.txt > out",
    "lmplz --order=3 stray -S100M --discount=0.3 --discount_fallback 0.8 < twice.txt > out",
    "lmplz -o 3 -S 100M --limit_vocab_file '' < train.txt > out",
    "lmplz -o 3 -S 100M --interpolate_unigrams 0 < train.txt > out",
    "lmplz -o 3 -S 100M --interpolate_unigrams=off --limit_vocab_file words.txt < train.txt > out",
    "lmplz -o 3 -S 100M --interpolate_unigrams --prune 0 1 < train.txt > out",
    "lmplz -o 3 -S 100M --arpa lm.gz < train.txt; mv lm.gz out",
    "lmplz -o 3 -S 100M < bytes.txt > out",
    "lmplz -o 2 -S 100M --discount_fallback < records.txt > out",
    "filter single model:model.arpa out < words.txt",
    "filter single vocab:words.txt lm.gz < model.arpa; mv lm.gz out",
]
# Each writes the binary `out`.
BINARY_LINES = [
    "build_binary -T -s model.arpa out",
    "build_binary -T -s trie model.arpa out",
    "build_binary -T missing/prefix model.arpa out",
    "build_binary -a 256 trie model.arpa out",
    "build_binary -t . -m 500 -va22 trie model.arpa out",
    "build_binary -u -1e2 no-unk.arpa out",
    "build_binary trie no-unk.arpa out -u -.7e1",
    "build_binary model.arpa lm.gz; mv lm.gz out",
    "build_binary repeated-end.arpa out",
]
QUERY_LINES = [
    f"query {flags} model.arpa" for flags in ("-v 0", "-v 1", "-v 2", "-v word -v 0", "-nv1 -v word")
]
REFUSED_LINES = [
    "lmplz -o 3 -o 4",
    "lmplz -o 3 --prune 0 ''",
    "lmplz -o 3 --prune 1 --prune 0",
    "lmplz -o 3 --interpolate_unigrams 2",
    "lmplz -o 3 --other",
    "build_binary model.arpa out -T",
    "query -v 3 model.arpa",
]
DATATROVE = """
import shutil
from importlib.metadata import version
from huggingface_hub import cached_assets_path, hf_hub_url
from fsspec.core import strip_protocol
from datatrove.executor import LocalPipelineExecutor
from datatrove.pipeline.readers import JsonlReader
from datatrove.pipeline.stats import CCNetPerplexityStats
from datatrove.pipeline.writers import JsonlWriter

if __name__ == "__main__":
    assert version("kenlm").endswith("+lmkit")
    for name in ("wikipedia/en.sp.model", "wikipedia/en.arpa.bin"):  # as if they had been downloaded
        url = strip_protocol(hf_hub_url("edugp/kenlm", name))
        cached = shutil.copy(name, cached_assets_path("datatrove") / url.replace("/", "_"))
        open(f"{cached}.completed", "w").close()
    stats = CCNetPerplexityStats("stats", "wikipedia", "en", groups_to_compute=["summary"])
    steps = [JsonlReader("in"), stats, JsonlWriter("out", compression=None)]
    LocalPipelineExecutor(steps, tasks=2, workers=2).run()
"""


@pytest.fixture(scope="module")
def installed(install):
    return install("compat")


def shell(script, folder, env, stdin=""):
    done = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=env, input=stdin.encode(), capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()[-2000:]
    return done.stdout.decode()


@pytest.mark.parametrize("name", RECIPES)
def test_recipes(installed, kenlm_bin, tmp_path, name):
    ids = {word: chr(100 + n) for n, word in enumerate(dict.fromkeys(" ".join(TRAIN).split()))}
    text = "".join(f"{line}\n" for line in TRAIN)
    characters = "".join(" ".join(map(ids.get, line.split())) + "\n" for line in TRAIN)
    kenlm = {
        "PATH": f"{kenlm_bin}:/usr/bin:/bin",
        "MEMORY": "-S 100M",
    }  # It would take 80% for this text too.
    tables = []
    for side, env in (("ours", installed), ("theirs", kenlm)):
        (folder := tmp_path / side).mkdir()
        (folder / "train.txt").write_text(text, encoding="utf-8")
        (folder / "lower.txt.gz").write_bytes(gzip.compress(text.encode()))
        (folder / "characters.txt").write_text(characters, encoding="utf-8")
        (folder / "words.txt").write_text(" ".join(list(ids)[::2]), encoding="utf-8")
        shell(RECIPES[name], folder, env)
        tables.append(read_strict((folder / "lm.arpa").read_bytes()))
    ours, theirs = tables
    assert ours.keys() == theirs.keys()
    # KenLM counts its last n-gram differently, which moves the discounts a little on so small a text.
    np.testing.assert_allclose([ours[key] for key in theirs], list(theirs.values()), atol=5e-3)
    assert lmkit.info(tmp_path / "ours/lm.binary") == lmkit.info(tmp_path / "theirs/lm.binary")
    test = characters[:9000].rpartition("\n")[0] + "\n" if name == "nemo" else TEST
    for flags in ("-v word -v sentence", "-n -v sentence"):
        printed = [
            shell(f"query {flags} lm.binary", tmp_path / "ours", env, test) for env in (installed, kenlm)
        ]
        assert printed[0].splitlines() == printed[1].splitlines()


def without_unk(arpa):
    arpa = re.sub(rb"(?<=ngram 1=)\d+", lambda size: b"%d" % (int(size[0]) - 1), arpa)
    return re.sub(rb".*\t<unk>\t.*\n", b"", arpa)


@pytest.fixture
def sides(installed, kenlm_bin, tmp_path):
    """A folder with the lines' inputs and an environment, for our programs and then for KenLM's."""
    text = "".join(f"{line}\n" for line in TRAIN).replace(" very ", " <noise> ").encode()
    odd = {
        b" the ": b" th\xe9 ",
        b" of ": b" o\ff\r",
        b" to ": b" t\xc2\xa0o \v ",
        b" a ": b" \xef\xbb\xbf\0",
    }
    arpa = arpa_of(lmkit.train(text.decode().splitlines()))
    files = {
        "train.txt": text,
        "twice.txt": text * 2,
        "bytes.txt": b"\xef\xbb\xbf" + re.sub(b"|".join(odd), lambda found: odd[found[0]], text),
        "records.txt": "".join(json.dumps({"text": line}) + "\n" for line in TRAIN).encode(),
        "words.txt": b" ".join(sorted(set(text.split()) - {b"<noise>"})[::2]),
        "model.arpa": arpa,
        "no-unk.arpa": without_unk(arpa),
        "repeated-end.arpa": with_repeated_end(arpa),
    }
    for side in ("ours", "theirs"):
        (tmp_path / side).mkdir()
        for name, data in files.items():
            (tmp_path / side / name).write_bytes(data)
    return [(tmp_path / "ours", installed), (tmp_path / "theirs", {"PATH": f"{kenlm_bin}:/usr/bin:/bin"})]


def entries_of(arpa):
    rows = [line.split(b"\t") for line in arpa.split(b"\n") if b"\t" in line]
    return {words: (float(log_prob), float(rest[0]) if rest else 0) for log_prob, words, *rest in rows}


def assert_same_words_and_numbers(ours, theirs):
    ours, theirs = (re.split(r"(?<=\s)(-?[0-9][-.0-9e]*)(?=\s)", text) for text in (ours, theirs))
    assert ours[::2] == theirs[::2]
    assert list(map(float, ours[1::2])) == pytest.approx(list(map(float, theirs[1::2])), rel=1e-5)


@pytest.mark.parametrize("line", ARPA_LINES)
def test_lines_that_write_arpa(sides, line):
    for folder, env in sides:
        shell(line, folder, env)
    ours, theirs = (entries_of((folder / "out").read_bytes()) for folder, _ in sides)
    assert len(ours) > 1000 and ours.keys() == theirs.keys()
    np.testing.assert_allclose([ours[key] for key in theirs], list(theirs.values()), atol=5e-3)


@pytest.mark.parametrize("line", BINARY_LINES)
def test_lines_that_write_a_binary(sides, line):
    for folder, env in sides:
        shell(line, folder, env)
    ours, theirs = ((folder / "out").read_bytes() for folder, _ in sides)
    assert ours[:50] == theirs[:50]
    assert len(ours) == len(theirs) or "unk" in line or "repeated" in line  # Those count other 1-grams.
    ours, theirs = (shell("query -v 1 out", folder, sides[1][1], TEST) for folder, _ in sides)
    assert_same_words_and_numbers(ours, theirs)


@pytest.mark.parametrize("line", QUERY_LINES)
def test_lines_that_query(sides, line):
    assert_same_words_and_numbers(*(shell(line, folder, env, TEST) for folder, env in sides))


@pytest.mark.parametrize("line", REFUSED_LINES)
def test_lines_that_both_refuse(sides, line):
    assert [shell(f"{line} < train.txt || echo $?", folder, env) for folder, env in sides] == ["1\n"] * 2


def test_datatrove_with_two_workers(installed, tmp_path):
    import sentencepiece

    (files := tmp_path / "wikipedia").mkdir()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(TRAIN), model_prefix=files / "en.sp", vocab_size=1000, model_type="bpe"
    )
    pieces = sentencepiece.SentencePieceProcessor(model_file=str(files / "en.sp.model"))
    text = "".join(" ".join(line) + "\n" for line in pieces.encode(TRAIN, out_type=str))
    shell(
        "lmplz -o 5 --discount_fallback > lm.arpa; build_binary lm.arpa en.arpa.bin", files, installed, text
    )
    documents = [line for line in TEST.splitlines() if line][:40]
    (tmp_path / "in").mkdir()
    for part in range(2):
        records = [json.dumps({"id": str(n), "text": documents[n]}) for n in range(part, 40, 2)]
        (tmp_path / f"in/{part}.jsonl").write_text("\n".join(records))
    (tmp_path / "run.py").write_text(DATATROVE)
    offline = {"HF_ENDPOINT": "file:///hub", "HF_ASSETS_CACHE": str(tmp_path / "assets")}
    shell(f"{sys.executable} run.py", tmp_path, installed | offline)
    records = [
        json.loads(line) for path in (tmp_path / "out").iterdir() for line in path.read_text().splitlines()
    ]
    model = lmkit.load(files / "en.arpa.bin", normalize="datatrove", tokenizer=files / "en.sp.model")
    found = {int(record["id"]): record["metadata"]["ccnet_perplexity_wikipedia_en"] for record in records}
    assert [found[n] for n in range(40)] == pytest.approx(model.perplexities(documents), rel=1e-4, abs=0.06)
