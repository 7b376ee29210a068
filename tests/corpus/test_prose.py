"""--split-sentences."""

import json
import random
import textwrap

import pytest
from helpers import printed, saved, warnings

import lmkit

SENTENCES = [
    "Mr. Smith of the U.S. Army paid $2.50 for a well-known book--and left.",
    "Was it good?",
    "The long-awaited answer came much later, when nobody asked for it any more.",
    "It was not!",
]


def paragraphs(count):
    rng = random.Random(0)
    return [rng.choices(SENTENCES, k=rng.randint(1, 6)) for _ in range(count)]


def sentences(source, **options):
    return list(map(" ".join, lmkit.tokenize(source, split_sentences=True, **options)))


@pytest.mark.parametrize("width", [25, 40, 72, 10_000])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_wrapping_changes_nothing(tmp_path, monkeypatch, width, end):
    monkeypatch.setattr("lmkit.corpus.blocks.BLOCK_BYTES", 300)
    text = "\n \n".join(textwrap.fill(" ".join(one), width) for one in paragraphs(30))
    (tmp_path / "a.txt").write_bytes(text.replace("\n", end).encode())
    expected = [sentence for one in paragraphs(30) for sentence in one]
    assert sentences(tmp_path / "a.txt") == expected
    assert sentences([text]) == sentences(text.splitlines(keepends=True)) == expected


def test_a_long_paragraph_with_a_stray_quote(tmp_path, monkeypatch):
    monkeypatch.setattr("lmkit.corpus.prose._LONG_PARAGRAPH", 9000)
    expected = [sentence for one in paragraphs(300) for sentence in one]
    expected[0] = '"' + expected[0]
    expected[-1] += '"'
    (tmp_path / "a.txt").write_text("\n".join(expected))
    whole = sentences(tmp_path / "a.txt")
    assert whole[100:-100] == expected[100:-100]
    monkeypatch.setattr("lmkit.corpus.blocks.BLOCK_BYTES", 777)
    assert sentences(tmp_path / "a.txt") == whole


def test_only_files_and_records_end_a_document(tmp_path):
    text = "A heading\n\nIt was\nnot! Was it good?\n"
    (tmp_path / "a.txt").write_text(text)
    (tmp_path / "a.jsonl").write_text((json.dumps({"t": text}) + "\n\n") * 2)
    lines = "A heading\nIt was not!\nWas it good?\n"
    assert printed("tokenize", tmp_path / "a.txt", "--split-sentences") == lines
    assert (
        printed("tokenize", tmp_path / "a.jsonl", "--field", "t", "--split-sentences") == (lines + "\n") * 2
    )


def test_training_scoring_and_validation_see_the_sentences(tmp_path):
    lines = [f"Item {i} {sentence}" for i, one in enumerate(paragraphs(40)) for sentence in one]
    for name, part in {"train": lines[:100], "valid": lines[100:]}.items():
        (tmp_path / name).write_text(textwrap.fill(" ".join(part), 50))
    model = lmkit.train(tmp_path / "train", "kn", valid=tmp_path / "valid", split_sentences=True)
    assert saved(model) == saved(lmkit.train(lines[:100], "kn", valid=lines[100:]))
    assert (
        model.evaluate(tmp_path / "valid", split_sentences=True).log10_prob
        == model.evaluate(lines[100:]).log10_prob
    )


def test_languages():
    assert sentences(["Am 3. Oktober kam er. Gut."], language="de-AT") == ["Am 3. Oktober kam er.", "Gut."]
    assert sentences(["我们走", "吧。好！"], language="zh") == ["我们走吧。", "好！"]


@pytest.mark.parametrize(
    "options",
    [
        {"language": "de"},
        {"split_sentences": True, "language": "german"},
        {"split_sentences": True, "skip_id": True},
    ],
)
def test_wrong_options(options):
    with pytest.raises(lmkit.UsageError):
        lmkit.tokenize(["a"], **options)


def test_stray_bytes(tmp_path):
    (tmp_path / "a.txt").write_bytes(b"One.\n\nCaf\xe9 now. Two.\n")
    with pytest.raises(lmkit.DataError, match=r"a\.txt:3"):
        sentences(tmp_path / "a.txt")
    assert sentences(tmp_path / "a.txt", encoding="utf-8") == ["One.", "Caf\udce9 now.", "Two."]


def test_wrapped_prose_draws_a_warning(tmp_path, caplog):
    (tmp_path / "a.txt").write_text(textwrap.fill(" ".join(SENTENCES * 8), 72))
    sentences(tmp_path / "a.txt")
    assert not warnings(caplog)
    lmkit.tokenize(tmp_path / "a.txt")
    assert "split" in warnings(caplog)[0]
