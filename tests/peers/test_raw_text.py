"""Raw text against datatrove, and against the tokenizers of published models."""

import json
import random
import subprocess
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from huggingface_hub import hf_hub_download
from subwords import ODD, awkward_lines, expected_tokens, library_of

import lmkit
from scripts.bench import raw_text

PUNCTUATION = "，。、„”“«»１」「《》´∶：？！（）；–—．～’…━〈〉【】％►"


@pytest.mark.parametrize("steps", [None, "nfkc,lower"])
@pytest.mark.parametrize(
    ("model", "file"),
    [
        ("openai-community/gpt2", "tokenizer.json"),
        ("google-bert/bert-base-uncased", "tokenizer.json"),
        ("openai/whisper-tiny", "tokenizer.json"),
        ("google-t5/t5-small", "tokenizer.json"),
        ("google-t5/t5-small", "spiece.model"),
    ],
)
def test_tokens_equal_the_librarys(model, file, steps):
    path = Path(hf_hub_download(model, file))
    tokens_of = library_of(path.read_bytes())[0]

    def normalise(line):
        return line if steps is None else unicodedata.normalize("NFKC", line).lower().replace("i\u0307", "i")

    lines = awkward_lines(1500, 1) + awkward_lines(1500, 2, longest=4) + awkward_lines(20, 3, longest=3000)
    for line, tokens in zip(lines, lmkit.tokenize(lines, tokenizer=path, normalize=steps), strict=True):
        assert tokens == expected_tokens(tokens_of, line, normalise), line


def awkward_documents(text, count):
    rng, odd = random.Random(1), [*ODD, *PUNCTUATION, "\n", "\r\n", "\n\n"]
    for _, document in zip(range(count), raw_text.documents(text), strict=False):
        words = document[: rng.choice([0, 20, 300, 300, 1000, 1000, 8000])].split(" ")
        for _ in range(1 + len(words) // 15):
            words[rng.randrange(len(words))] += "".join(rng.choices(odd, k=rng.randint(1, 3)))
        yield rng.choice(["", "", *odd[:20]]) + " ".join(words)


def test_perplexities_equal_datatroves(corpus, kenlm_bin):
    def write(name, texts):
        Path(name).write_text("".join(json.dumps({"text": text}) + "\n" for text in texts))

    documents = list(awkward_documents(corpus.plain_test, 5000))
    write("test.jsonl", documents)
    write("train.jsonl", awkward_documents(corpus.plain_train, 2000))
    raw_text.train_pieces(corpus.plain_train.read_text().split("\n")[:8000], Path("sp.model"), 4000)
    flags = {"normalize": "datatrove", "tokenizer": "sp.model"}
    sentences = filter(None, lmkit.tokenize("train.jsonl", field="text", **flags))
    Path("ready.txt").write_text("".join(" ".join(tokens) + "\n" for tokens in sentences))
    lmplz = [kenlm_bin / "lmplz", "-o", "5", "-S", "200M", "--text", "ready.txt", "--arpa", "kenlm.arpa"]
    for command in ([*lmplz, "--discount_fallback"], [kenlm_bin / "build_binary", "kenlm.arpa", "kenlm.bin"]):
        subprocess.run(command, check=True, capture_output=True)
    done = subprocess.run(
        raw_text.datatrove("kenlm.bin", "sp.model", "test.jsonl"), check=True, stdout=subprocess.PIPE
    )
    theirs = np.array(json.loads(done.stdout)["perplexities"])
    for model in (
        lmkit.train("train.jsonl", order=5, field="text", **flags),
        lmkit.load("kenlm.bin", **flags),
    ):
        ours = model.perplexities(documents)
        beyond = (abs(ours - theirs) - 0.05) / theirs
        differing = np.count_nonzero(ours.round(1) != theirs)
        print(f"{model}: {differing} round otherwise; at most {beyond.max():.1e} beyond")
        assert beyond.max() < 2e-5  # KenLM's module adds up in 32 bits, and lmkit in 64.
