"""The distribution in compat/, installed by its path: published recipes, beside KenLM's own programs."""

import gzip
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, sample_lines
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
def installed(tmp_path_factory):
    """The environment of a process that finds compat/ first."""
    folder = tmp_path_factory.mktemp("compat")
    source = shutil.copytree(ROOT / "compat", folder / "source")
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--target", folder / "lib", source], check=True
    )
    paths = os.pathsep.join(filter(None, [str(folder / "lib"), os.environ.get("PYTHONPATH")]))
    return {**os.environ, "PATH": f"{folder / 'lib/bin'}:/usr/bin:/bin", "PYTHONPATH": paths}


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
