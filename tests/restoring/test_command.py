"""`lmkit restore` on files."""

import csv
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import invoke

import lmkit


@pytest.fixture
def restore(cased_path, tmp_path):
    def restore(name, content, *flags, code=0):
        source, output = tmp_path / name, tmp_path / f"out-{name}"
        source.write_bytes(content)
        status, message = invoke("restore", cased_path, source, "-o", output, *flags)
        assert status == code, message
        return message if code else output.read_bytes()

    return restore


@pytest.mark.parametrize(
    ("name", "flags", "before", "after"),
    [
        (
            "a.txt",
            "",
            b"  we  must\tact now \r\n\r\n\nwe must act now",
            b"  We  must\tact now. \r\n\r\n\nWe must act now.",
        ),
        ("a.txt", "", b"", b""),
        (
            "a.vtt",
            "",
            b"WEBVTT\r\n\r\n1\r\n00:01.000 --> 00:03.500 line:0%\r\n<v we>- we must act now\r\n",
            b"WEBVTT\r\n\r\n1\r\n00:01.000 --> 00:03.500 line:0%\r\n<v we>- We must act now.\r\n",
        ),
        ("a.txt", "--skip-id", b"we-1\twe must act now\nparis\n", b"we-1\tWe must act now.\nparis\n"),
        (
            "a.jsonl",
            "--field a.1.t",
            b'{"t":"we", "n": 1.50, "a" :[{"t":"}"}, {"x":NaN,"t": "we must act now\\n\\u00e9?"}]} \r\n\n',
            b'{"t":"we", "n": 1.50, "a" :[{"t":"}"}, {"x":NaN,"t": "We must act now.\\n\\u00c9?"}]} \r\n\n',
        ),
        (
            "a.jsonl",
            "--field t --skip-bad",
            b'we\n{"t":"We must act now\\u002e"}\n{"t":"we must act now"}',
            b'we\n{"t":"We must act now\\u002e"}\n{"t":"We must act now."}',
        ),
        (
            "a.csv",
            "--field t",
            b'n,t,u\r\n"we, ""x""",well we must go to paris,we\r\nwe, "we must act now\n""we"".",""\r\n',
            b'n,t,u\r\n"we, ""x""","Well, we must go to Paris.",we\r\nwe, "We must act now.\n""We"".",""\r\n',
        ),
        ("a.tsv", "--field 2", b'"1\twe must "act" now\n2\t\n', b'"1\tWe must "act" now.\n2\t\n'),
        (
            "a.txt",
            "--split-sentences",
            b"we must\r\nact now. well we must go\r\n  to paris\r\n\r\ncan we talk about it\r\n",
            b"We must\r\nact now. Well, we must go\r\n  to Paris.\r\n\r\nCan we talk about it?\r\n",
        ),
    ],
)
def test_all_else_stays_byte_for_byte(restore, name, flags, before, after):
    assert restore(name, before, "--case", "--punctuation", *flags.split()) == after


@pytest.mark.parametrize(("name", "separator"), [("a.csv", ","), ("a.tsv", "\t")])
def test_a_new_quote_stays_in_its_cell(restore, tmp_path, name, separator):
    (tmp_path / "map").write_text('q "Paris\nr "We"\n')
    table = "t,n\nq now,1\nr,2\nwe q,3\n".replace(",", separator).encode()
    lines = restore(name, table, "--field", "t", "--map", tmp_path / "map").decode().splitlines()
    rows = list(csv.reader(lines, delimiter=separator, strict=True))
    assert rows == [["t", "n"], ['"Paris now', "1"], ['"We"', "2"], ['we "Paris', "3"]]


WEB_CAPTIONS = """WEBVTT we
Kind: captions

STYLE
::cue {{ color: red }}

NOTE we must
act now

paris
00:01.000 --> 00:03.000
\x20
{}<00:00:01.500><c> must</c><c.red> go to</c>

NOTE we

we-2
00:03.000\t-->\t00:04.000
{}
"""
NUMBERED = "1\n00:00:01,000 --> 00:00:03,000\n{} must go to\n\n2\n00:00:03,000 --> 00:00:04,000\n{}\n"


@pytest.mark.parametrize("form", [WEB_CAPTIONS, NUMBERED], ids=["vtt", "srt"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("block_bytes", [40, 1 << 20])
def test_subtitles_change_only_in_what_is_shown(restore, cased, form, line_end, block_bytes, monkeypatch):
    def file(*words):
        return form.format(*words).replace("\n", line_end).encode()

    monkeypatch.setattr("lmkit.corpus.blocks.BLOCK_BYTES", block_bytes)
    typed, flowing = file("we", "paris"), file("We", "Paris.")
    assert restore("a.txt", typed, "--case", "--spaces", "--spelling") == file("We", "Paris")
    assert restore("a.txt", typed, "--case", "--punctuation", "--split-sentences") == flowing
    texts = cased.restore([typed.decode(), "NOTE we must act now"], punctuation=True, split_sentences=True)
    assert texts == [file("we", "paris.").decode(), "NOTE we must act now."]


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.dictionary(pa.int32(), pa.string())])
def test_parquet(restore, tmp_path, kind):
    table = pa.table({"n": [1, 2], "t": pa.array(["we must act", None], kind)})
    pq.write_table(table, tmp_path / "in")
    restore("a.parquet", (tmp_path / "in").read_bytes(), "--case", "--field", "t", "--skip-bad")
    result = pq.read_table(tmp_path / "out-a.parquet")
    assert result.to_pydict() == {"n": [1, 2], "t": ["We must act", None]}
    assert result.schema == pq.read_schema(tmp_path / "in")


def test_the_changes_turn_the_text_into_the_result(restore):
    lines = ["é wellwemustgo to pariss", "", "We must act now."]
    flags = ["--json", "--case", "--punctuation", "--spaces", "--spelling"]
    records = list(map(json.loads, restore("a.txt", "\n".join(lines).encode(), *flags).splitlines()))
    assert [record["line"] for record in records] == [1, 2, 3]
    assert records[0]["text"].endswith("we must go to Paris.")
    assert records[2]["changes"] == []
    for text, record in zip(lines, records, strict=True):
        for change in reversed(record["changes"]):
            assert text[change["start"] : change["end"]] == change["old"] != change["new"]
            text = text[: change["start"]] + change["new"] + text[change["end"] :]
        assert text == record["text"]


def test_files_without_a_last_line_feed_stay_apart(cased, tmp_path):
    (tmp_path / "a.txt").write_text("we must act")
    cased.write_restored([tmp_path / "a.txt"] * 2, tmp_path / "out.txt", case=True)
    assert (tmp_path / "out.txt").read_text() == "We must act\nWe must act"


def test_threads_and_blocks_change_nothing(restore, cased, prose, monkeypatch):
    lines = [line.lower().replace(" ", "", 1) for line in prose]
    expected = "\n".join(cased.restore(lines, case=True, spaces=True)).encode()
    monkeypatch.setattr("lmkit.corpus.blocks.BLOCK_BYTES", 500)
    monkeypatch.setattr("lmkit.restoring.restorer._TABLE_SIZE", 100)
    assert restore("a.txt", "\n".join(lines).encode(), "--case", "--spaces", "--threads", 3) == expected


def test_mistakes(restore, cased, tmp_path):
    assert "say what may change" in restore("a.txt", b"we\n", code=2)
    assert "--encoding" in restore("a.txt", b"caf\xe9\n", "--case", code=1)
    (tmp_path / "map").write_text("a b\n")
    with pytest.raises(lmkit.UsageError):
        cased.write_restored(["a"], tmp_path / "map", map=tmp_path / "map")
    assert (tmp_path / "map").read_text() == "a b\n"
