"""Scoring a field of JSON Lines."""

import io
import json

import pytest

import lmkit


def scored(model, data, **options):
    file = io.BytesIO()
    model.write_scores(io.BytesIO(data), file, **{"field": "text", **options})
    return file.getvalue().split(b"\n")[:-1]


def test_the_record_is_kept_byte_for_byte(model):
    record = b'{ "id":1.10, "big":%s, "text" : "w0\\u0020w1 \xc3\xa9\xe2\x80\xa8", "x":{"y":[]} ' % (
        b"9" * 5000
    )
    first, blank, last = scored(model, b"\xef\xbb\xbf" + record + b"}\r\n \n" + record + b"}")
    assert first == last and first.startswith(record) and blank == b""
    added = json.loads(b"{" + first.removeprefix(record + b","))
    text = "w0 w1 \xe9\u2028"
    expected = {"log10_prob": model.score(text), "perplexity": model.perplexity(text), "tokens": 4, "oovs": 1}
    assert added == pytest.approx(expected)


@pytest.mark.parametrize("cache", [False, True])
def test_a_record_is_a_document_of_sentences(any_model, lines, cache):
    texts = ["\n".join(lines), "", "\r\n\r\n".join(lines) + "\n"]
    data = "".join(json.dumps({"text": text}) + "\n" for text in texts).encode()
    records = [json.loads(line) for line in scored(any_model, data, cache=cache, words=True)]
    whole = any_model.evaluate(lines, cache=cache)
    expected = [whole.log10_prob, any_model.score(""), whole.log10_prob]
    assert [record["log10_prob"] for record in records] == pytest.approx(expected)
    assert [record["text"] for record in records] == texts
    assert (records[2]["tokens"], records[2]["oovs"]) == (whole.tokens, whole.oovs)
    assert [word["word"] for word in records[2]["words"]] == " </s> ".join([*lines, ""]).split()


def test_nested_fields_and_a_second_score(model):
    (once,) = scored(model, b'{"a": {"b": "w0"}, "c.d": "w1"}\n', field="a.b")
    record = json.loads(scored(model, once, field="c.d", into='l"m')[0])
    assert [record["log10_prob"], record['l"m']["log10_prob"]] == pytest.approx(
        model.score_batch(["w0", "w1"])
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"w0 w1", "not JSON"),
        (b'{"text": "w0"', "not JSON"),
        (b'{"text": "w0"} {}', "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b'["w0"]', "not a JSON object"),
        (b'{"body": "w0"}', "no field 'text'; its strings are 'body'"),
        (b'{"text": null}', "not a string"),
        (b'{"text": "w0", "tokens": 1}', "already has 'tokens'.*into=KEY"),
    ],
    ids=range(8),
)
def test_a_bad_record_is_named_by_its_line(model, line, cause):
    with pytest.raises(lmkit.DataError, match=f":3: .*{cause}"):
        scored(model, b'{"text": "w0\\nw1\\nw2\\nw3"}\n\n' + line + b"\n")
