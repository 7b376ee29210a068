"""What an input is follows from an option or a sure sign. Where two readings fit, the reader stops."""

import csv
import dataclasses
import gzip
import io
import json
import typing
from pathlib import Path

import numpy as np
import pytest
from helpers import invoke

import lmkit
from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.runtime.limits import MAX_LINE_BYTES


def read(data, name="input", **options):
    """Return the sentences that lmkit finds in a file."""
    Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
    return [" ".join(tokens) for tokens in lmkit.tokenize(name, **options) if tokens]


def test_the_keywords_are_the_options():
    fields = {field.name: field.type for field in dataclasses.fields(TextOptions)}
    assert typing.get_type_hints(TextKeywords) == fields


@pytest.mark.parametrize(
    ("data", "field", "expected"),
    [
        ("3,title,a b\n1,other,c d\n", "3", ["a b", "c d"]),
        ("Text,kind\na b,text\nc d,image\n", "text", ["a b", "c d"]),
        ("Текст;вид\nа б;текст\n", "текст", ["а б"]),
        ('clip1|It was late.\nclip2|"Come," she said.\n', "2", ["It was late.", '"Come," she said.']),
        ("[id],text\n1,a b\n", "text", ["a b"]),
        ('{"turns": [{"text": "a"}, {"text": "b c"}]}\n', "turns.1.text", ["b c"]),
        ('{"a\\"b": "c d", "n": NaN}\n', 'a"b', ["c d"]),
    ],
)
def test_a_column_is_found(data, field, expected):
    assert read(data, field=field) == expected


@pytest.mark.parametrize("separator", "|;")
def test_two_separators_that_fit_are_an_error_until_one_is_named(separator):
    data = f"1{separator}yes, it is\n2{separator}no, never\n"
    with pytest.raises(lmkit.DataError, match="name the separator with `separator"):
        read(data, field="2")
    assert read(data, field="2", separator=separator) == ["yes, it is", "no, never"]
    assert read(data, field="2", separator=",") == ["it is", "never"]


@pytest.mark.parametrize(("name", "line"), [("a", '{"text": "b"}'), ("a.csv", "id,text"), ("a.tsv", "b c")])
def test_records_are_plain_text_only_on_request(name, line):
    with pytest.raises(lmkit.DataError, match=r"`field`.*`lines=True`"):
        read(line + "\n", name)
    assert read(line + "\n", name, lines=True) == [line]


@pytest.mark.parametrize("valid", ["a b\ntext\nb a c\n", "[a] b\nb c\n", "a, b\nc, a\n"])
@pytest.mark.parametrize("options", [{"field": "text"}, {"skip_id": True}])
def test_plain_text_beside_records_is_read_whole(valid, options):
    lines = ["a b c", "b c a a", "c b"]
    records = [json.dumps({"text": line}) if "field" in options else f"u1 {line}" for line in lines]
    Path("train").write_text("\n".join(records))
    Path("valid").write_text(valid)
    found = lmkit.train("train", valid="valid", **options).info()["valid_perplexity"]
    assert found == lmkit.train(lines, valid="valid").info()["valid_perplexity"]


def test_text_that_may_be_a_table_beside_numbered_columns_is_an_error():
    Path("train").write_text("1\ta b\n2\tb, c\n")
    Path("valid").write_text("b, a\n" * 6)
    with pytest.raises(lmkit.DataError, match="valid: this may be plain text, or a table"):
        lmkit.train("train", "wb", valid="valid", field="2")
    found = lmkit.train("train", "wb", valid="valid", field="2", separator="\t").info()
    whole = lmkit.train(["a b", "b, c"], "wb").evaluate("valid")
    assert found["valid_perplexity"] == pytest.approx(whole.perplexity, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"field": "text"}])
def test_the_error_names_the_path_to_nested_text(options):
    with pytest.raises(lmkit.DataError, match=r"'id', 'turns\.0\.text'"):
        read('{"id": "a", "n": 1, "turns": [{"text": "b"}]}\n', **options)


def test_records_without_words_are_reported_and_a_misleading_name_is_refused(sample_model, caplog):
    Path("a.csv").write_text("id,text\n1,we must\n2,\n3,\n")
    caplog.set_level("INFO", "lmkit")
    lmkit.load(sample_model).filter("a.csv", "b.csv", field="text", keep="100%")
    assert "dropped 2 records without words" in caplog.messages
    with pytest.raises(lmkit.UsageError, match=r"b\.jsonl: the output is a table"):
        lmkit.load(sample_model).write_scores("a.csv", "b.jsonl", field="text")


@pytest.mark.parametrize("flag", ["--normalize", "--field", "--order", "--vocab"])
def test_an_option_is_given_once(flag):
    code, message = invoke("count", flag, "1", flag, "2", "-o", "out")
    assert code == 2 and f"{flag} is given more than once" in message


def test_a_mistyped_path_is_no_sentence():
    with pytest.raises(lmkit.FileError, match="corpus/part-0"):
        lmkit.train(["corpus/part-0"])


def test_the_hosts_limit_on_a_cell_is_neither_used_nor_changed():
    limit = csv.field_size_limit()
    assert read('id,text\n1,"' + "ab " * limit + '"\n', field="text") == [" ".join(["ab"] * limit)]
    assert csv.field_size_limit() == limit


def npy(shape, data):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": shape})
    return file.getvalue() + data


@pytest.mark.parametrize("shape", [(4, 10), (10**30,), (10**18, 5), (1, 10**12), (-5, 3)])
def test_an_array_that_is_not_as_its_header_says_is_refused(shape):
    Path("ids.npy").write_bytes(npy(shape, bytes(64)))
    with pytest.raises(lmkit.DataError, match=r"^ids\.npy: "):
        lmkit.count("ids.npy", threads=1)


@pytest.mark.parametrize(("start", "options"), [(b"", {}), (b'{"text": "', {"field": "text"})])
def test_a_line_past_the_limit_is_refused(start, options):
    megabyte = gzip.compress(b"a b " * (1 << 18))
    with pytest.raises(lmkit.DataError, match=r"input:1: .*limit of 256 MB"):
        read(gzip.compress(start) + megabyte * (4 * MAX_LINE_BYTES >> 20), **options)


def test_a_cell_of_endless_lines_is_refused(monkeypatch):
    data = 'id,text\n1,"' + "a\n" * 20 + '"\n'
    assert read(data, field="text") == ["a"] * 20
    monkeypatch.setattr("lmkit.corpus.rows.MAX_ROW_LINES", 10)
    with pytest.raises(lmkit.DataError, match="input:2: a quote is not closed"):
        read(data, field="text")
