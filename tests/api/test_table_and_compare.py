"""score --table, and compare."""

import csv
import io
import json
import math
from pathlib import Path

import pytest
from helpers import invoke, printed, sample_lines

import lmkit
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import inputs_of
from lmkit.corpus.splitting import split_text
from lmkit.runtime.workspace import Workspace

AWKWARD = ['w0 "quoted" " =1+1 NA null a"b, \\ é', "", "w2 w0"]


def table_of(model, source, **options):
    file = io.BytesIO()
    model.write_scores(source, file, table=True, **options)
    return list(csv.DictReader(io.StringIO(file.getvalue().decode()), delimiter="\t"))


def test_the_table_has_each_word_and_its_score(model, monkeypatch):
    monkeypatch.setattr("lmkit.corpus.sources.BLOCK_BYTES", 4)
    monkeypatch.setattr("lmkit.corpus.sources._RUN", 1)
    rows = iter(table_of(model, AWKWARD, bits=True))
    for number, line in enumerate(AWKWARD, 1):
        pairs = zip([*line.split(), "</s>"], model.full_scores(line), strict=True)
        for position, (word, (log_prob, order, oov)) in enumerate(pairs, 1):
            row = next(rows)
            assert float(row.pop("surprisal")) == pytest.approx(-log_prob / math.log10(2), abs=1e-5)
            cells = number, position, word.replace("=", "'="), order, int(oov)
            assert list(row.values()) == list(map(str, cells))
    assert next(rows, None) is None


def test_a_spreadsheet_finds_no_formula_in_the_table(model):
    formulae = ["=1+1", "+A1", "-2+3", "--A1", "@SUM(A1)", '=HYPERLINK("x")']
    harmless = ["-", "--", "=", "-5", "+1.5", "a=b"]
    words = [row["word"] for row in table_of(model, [" ".join(formulae + harmless)])]
    assert words == [*(f"'{word}" for word in formulae), *harmless, "</s>"]


def test_the_table_as_json_has_the_exact_words(model):
    model.write_scores(AWKWARD, "table.jsonl", table=True, json=True)
    rows = list(map(json.loads, Path("table.jsonl").read_bytes().splitlines()))
    assert [row.pop("word") for row in rows] == [word for line in AWKWARD for word in (*line.split(), "</s>")]
    for row, cells in zip(rows, table_of(model, AWKWARD), strict=True):
        assert row == {name: float(cell) for name, cell in cells.items() if name != "word"}


def test_pandas_reads_the_table(model):
    import pandas

    model.write_scores([*AWKWARD, b"caf\xe9"], "table.tsv", table=True)
    frame = pandas.read_csv("table.tsv", sep="\t", keep_default_na=False)
    text = " ".join(f"{line} </s>".strip() for line in [*AWKWARD, "caf\ufffd"])
    assert " ".join(frame.word) == text.replace("=", "'=")
    assert list(frame) == ["line", "position", "word", "surprisal", "order", "oov"]


@pytest.mark.parametrize("pieces", ["characters", "subwords"])
def test_the_pieces_of_a_word_are_added_up(pieces):
    text, options = sample_lines("train", 300), {"chars": True}
    if pieces == "subwords":
        import sentencepiece

        file = io.BytesIO()
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(text), model_writer=file, vocab_size=340, byte_fallback=True, minloglevel=2
        )
        Path("pieces.model").write_bytes(file.getvalue())
        options = {"tokenizer": "pieces.model"}
    model, lines = lmkit.train(text, **options), ["the unheard naïve 猫 word", "we must"]
    rows = table_of(model, lines)
    assert [row["word"] for row in rows] == [word for line in lines for word in (*line.split(), "</s>")]
    assert [row["oov"] for row in rows[:4]] == ["0", "0", "1", "1"]
    for n, word in enumerate(lines[0].split(), 1):
        so_far = model.score(" ".join(lines[0].split()[:n]), eos=False)
        assert sum(float(row["surprisal"]) for row in rows[:n]) == pytest.approx(-so_far, abs=1e-4), word


def test_the_table_is_a_format_of_its_own():
    for flags in (["--bits"], ["--table", "--words"]):
        assert invoke("score", "model.lm", "text.txt", *flags)[0] == 2


@pytest.mark.parametrize("breaks", [True, False])
def test_the_split_keeps_documents_whole_and_loses_nothing(breaks):
    documents = [[f"d{i} s{j}" for j in range(1 + i % 5)] for i in range(60)]
    lines = [line for document in documents for line in (*document, *[""] * breaks)]
    text = split_text(inputs_of(lines), Reader(), 0, Workspace(1))
    parts = [part.decode().strip().split("\n\n") for part in (text.train, text.valid, text.test)]
    found = sorted(document.split("\n") for part in parts for document in part)
    assert text.by_document == breaks == (found == sorted(documents))
    assert sorted(line for document in found for line in document) == sorted(filter(None, lines))
    assert all(18 <= "\n".join(part).count("s") < 23 for part in parts[1:])


def test_compare_gives_what_the_commands_give():
    lines = [line for line in sample_lines("train", 400) if line]
    records = [json.dumps({"text": "\n".join(lines[i : i + 20])}) for i in range(0, len(lines), 20)]
    Path("text.jsonl").write_text("\n".join(records))
    arguments = ["compare", "text.jsonl", "--field", "text", "--methods", "wb,wb+cache", "--min-count", 2]
    rows = {row["method"]: row for row in map(json.loads, printed(*arguments, "--json").splitlines())}
    text = split_text(inputs_of("text.jsonl"), Reader(TextOptions(field="text")), 0, Workspace(1))
    model = lmkit.train(io.BytesIO(text.train), "wb", min_count=2)
    model.save("model.lm")
    for name, cache in (("wb", False), ("wb+cache", model.fit_cache(io.BytesIO(text.valid)))):
        assert rows[name]["perplexity"] == model.evaluate(io.BytesIO(text.test), cache=cache).perplexity
        assert rows[name]["model_bytes"] == Path("model.lm").stat().st_size
    assert [line.split()[0] for line in printed(*arguments, "--plot", "x.svg").splitlines()] == [
        "method",
        *rows,
    ]
    assert Path("x.svg").read_text().count("<svg") == 1


def test_compare_refuses_before_it_trains():
    with pytest.raises(lmkit.UsageError, match="unknown method 'lstm'"):
        lmkit.compare(["a b"], methods="kn,lstm")
    with pytest.raises(lmkit.DataError, match="too few to split"):
        lmkit.compare(["a b"])
