"""filter, select and tokenize, and records in every format."""

import csv
import io
import json
import random
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import invoke, printed, run, sample_lines, saved, warnings, zipf_sentences

import lmkit
from lmkit.corpus import json_lines
from lmkit.corpus.json_lines import JsonLines
from lmkit.runtime.temporary import TemporaryFolder
from lmkit.scoring.ranking import Buckets, Cut, Ranking

LINES = zipf_sentences(240, seed=5)
TEXTS = ["\n".join(LINES[i : i + 1 + i % 3]) for i in range(0, 240, 3)]
TEXTS += ['w0 "w1", é;\tw2\r\n\n"w3', "", TEXTS[0], TEXTS[0]]
RECORDS = [{"id": str(i), "text": text, "note": f'a, "{i}"'} for i, text in enumerate(TEXTS)]
FORMATS = ["jsonl", "csv", "tsv", "parquet"]


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    for module in ("blocks", "tables", "arrow", "arrow_files"):
        monkeypatch.setattr(f"lmkit.corpus.{module}.BLOCK_BYTES", 700)


def write(name, records=RECORDS):
    form = name.rpartition(".")[2]
    if form == "parquet":
        pq.write_table(pa.Table.from_pylist(records), name, row_group_size=50)
    elif form == "jsonl":
        Path(name).write_text("".join(json.dumps(record) + "\n" for record in records))
    else:
        with open(name, "w", newline="", encoding="utf-8-sig") as file:
            writer = csv.DictWriter(file, RECORDS[0], delimiter="\t" if form == "tsv" else ",")
            writer.writeheader()
            writer.writerows(records)
    return name


def read(name):
    form = name.rpartition(".")[2]
    if form == "parquet":
        return pq.read_table(name).to_pylist()
    with open(name, newline="", encoding="utf-8") as file:
        if form == "jsonl":
            return list(map(json.loads, file))
        return list(csv.DictReader(file, delimiter="\t" if form == "tsv" else ","))


def slow_perplexities(model, texts=TEXTS):
    sentences = ([line for line in text.split("\n") if line.strip()] or [""] for text in texts)
    return np.array([model.evaluate(lmkit.Sentences(own), keep_empty=True).perplexity for own in sentences])


@pytest.fixture(scope="module")
def expected(model):
    return slow_perplexities(model)


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_model_and_documents(form, model):
    plain = io.BytesIO("\n\n".join(text.replace("\n\n", "\n") for text in TEXTS).encode())
    assert saved(lmkit.train(write(f"a.{form}"), field="text")) == saved(lmkit.train(plain))
    plain.seek(0)
    options = {"cache": True, "interval": True, "by_document": True, "resamples": 100}
    ours, theirs = model.evaluate(f"a.{form}", field="text", **options), model.evaluate(plain, **options)
    assert (ours.log10_prob, ours.perplexity_interval) == (theirs.log10_prob, theirs.perplexity_interval)


@pytest.mark.parametrize("form", FORMATS)
def test_score_adds_to_the_records(form, model, expected):
    model.write_scores(write(f"a.{form}"), f"b.{form}", field="text")
    records = read(f"b.{form}")
    assert [{key: record[key] for key in RECORDS[0]} for record in records] == RECORDS
    assert [float(record["perplexity"]) for record in records] == pytest.approx(expected, rel=1e-5)
    with pytest.raises(lmkit.DataError, match="already has"):
        model.write_scores(f"b.{form}", f"c.{form}", field="text")
    model.write_scores(f"b.{form}", f"c.{form}", field="text", into="again", words=True)
    first = read(f"c.{form}")[0]
    assert (first.get("again.tokens") or first["again"]["tokens"]) == first["tokens"]


@pytest.mark.parametrize("form", FORMATS)
def test_filter_keeps_the_best_of_all_shards_unchanged(form, model, expected):
    shards = [write(f"a.{form}", RECORDS[:30]), write(f"b.{form}", RECORDS[30:])]
    best = [i for i in np.argsort(expected, kind="stable") if TEXTS[i]]
    found = model.filter(shards, f"kept.{form}", field="text", keep="25%")
    assert read(f"kept.{form}") == [RECORDS[i] for i in sorted(best[:21])]
    assert (found.records, found.kept, found.cuts[1]) == (83, 21, pytest.approx(expected[best[20]]))
    model.filter(shards, "sorted", field="text", buckets="head,middle,tail")
    for bucket, chosen in zip(("head", "middle", "tail"), np.split(best, [25, 50]), strict=True):
        assert [r for name in shards for r in read(f"sorted/{bucket}/{name}")] == [
            RECORDS[i] for i in sorted(chosen)
        ]
    model.filter(shards, "none/", field="text", max_perplexity=1)
    assert read(f"none/a.{form}") == []


def test_a_pipe_gives_the_same_bytes_as_a_file(model):
    model.save("model.lm")
    data = b"".join(b" %s\t\xc3\xa9 \r\n\n" % line.encode() for line in LINES)
    Path("a.txt").write_bytes(data)
    done = run("filter", "model.lm", "--keep", "30%", "--min-perplexity", 20, stdin=data)
    lines = [line for line in data.split(b"\n") if line and model.perplexity(line) >= 20]
    best = sorted(range(len(lines)), key=lambda i: model.perplexity(lines[i]))[: round(0.3 * len(lines))]
    assert done.stdout == b"\n".join(lines[i] + b"\n" for i in sorted(best))  # Each line is a document.
    assert done.stdout.decode() == printed(
        "filter", "model.lm", "a.txt", "--keep", len(best), "--min-perplexity", 20
    )
    assert f"kept {len(best)} of 240 records" in done.stderr.decode()


def test_cuts_are_exact_among_ties_and_signs(monkeypatch):
    monkeypatch.setattr("lmkit.scoring.ranking._CHUNK", 32)
    keys = np.random.default_rng(1).choice([np.nan, -2.5, -0.0, 0.0, 1.0, 1 + 2**-52, 1e308], 60)
    ranking = Ranking(TemporaryFolder(None))
    ranking.add(keys)
    for count in range(0, np.count_nonzero(~np.isnan(keys)), 7):
        sorter = Buckets([Cut(-np.inf, 0), ranking.cut_after(count)])
        passed = np.concatenate([sorter(part) for part in np.split(keys, 6)]) == 0
        assert np.flatnonzero(passed).tolist() == sorted(np.argsort(keys, kind="stable")[:count])


BAD = {
    "jsonl": ('{"text": "w0"}\n{"text": null}\n{"text": "w1\n{"text": "w2"}\n', [":2: ", ":3: "]),
    "csv": ('id,text\n1,"w0\n"\n2,w1,more\n3,"w1\n4,w2\n', [":4: the row has 3 columns", ":5: a quote"]),
}


@pytest.mark.parametrize("form", ["jsonl", "csv", "parquet"])
def test_bad_records_are_named_and_nothing_is_lost(form, model, caplog):
    name = f"a.{form}"
    if form == "parquet":
        write(name, [{"text": text} for text in ("w0", None, None, "w2")])
    else:
        Path(name).write_text(BAD[form][0])
    places = BAD[form][1] if form in BAD else [": row 2: ", ": row 3: "]
    with pytest.raises(lmkit.DataError, match=name + places[0]):
        model.write_scores(name, f"b.{form}", field="text")
    assert not Path(f"b.{form}").exists()
    model.write_scores(name, f"b.{form}", field="text", skip_bad=True)
    assert all(
        message.startswith(name + place) for message, place in zip(warnings(caplog), places, strict=False)
    )
    assert warnings(caplog)[2] == "skipped 2 bad records"
    if form == "parquet":
        assert [record["tokens"] for record in read(f"b.{form}")] == [2, None, None, 2]
    else:
        passed = BAD[form][0].replace("w1,more", '"w1,more"')  # The surplus cell stays out of the scores.
        assert Path(f"b.{form}").read_text().split("\n")[-4:-2] == passed.split("\n")[-4:-2]
    model.filter(name, f"c.{form}", field="text", skip_bad=True, keep="100%")
    assert [record["text"].strip() for record in read(f"c.{form}")] == ["w0", "w2"]
    assert lmkit.count(name, field="text", skip_bad=True, keep_empty=True).info()["sentences"] == 2


@pytest.mark.parametrize(
    ("data", "field"),
    [
        ('A title\n\nID; Text \r\n1;"say ""a"", b"\r\n;\r\n2;c"\r\n', "text"),
        ('sep=|\ntext|n\n"say ""a"", b"|1\nc"|2', "text"),
        ('id\ttext\n1\tsay "a", b\n2\tc"\n', "text"),
        ('1\tsay "a", b\n2\tc"\n', "2"),
    ],
)
def test_tables_as_people_save_them(data, field):
    for encoding in ("utf-8", "utf-16"):
        assert lmkit.tokenize(io.BytesIO(data.encode(encoding)), field=field) == [
            ["say", '"a",', "b"],
            ['c"'],
        ]


def test_quotes_in_an_unquoted_tsv_join_no_rows():
    data = b'id\ttext\tn\n1\t"a b\t5\n2\tc"\t6\n3\t"d" e\t7\n'
    assert lmkit.tokenize(io.BytesIO(data), field="text") == [['"a', "b"], ['c"'], ['"d"', "e"]]


def test_the_compiled_json_parser_accepts_only_what_pythons_does():
    rng, accepted = random.Random(1), 0
    record = {
        "n": [-1.5e3, 0, True, None, {}],
        "a": {"x": [], "b": 'é🙂\n"\\/'},
        "t": "\x01 long enough text",
    }
    splices = ['"a.b":"c",', '"a":1,', '"b":"d",', '"t":"e",', "\\ud83d", "\\u00", *'{}[]",:\\ 0-.e\t\x01']
    for _ in range(4000):
        line = json.dumps(record, ensure_ascii=rng.random() < 0.5)
        for _ in range(rng.randint(0, 2)):
            at = rng.choice([rng.randrange(len(line)), line.find("{", 1) + 1, line.rfind('"t"')])
            line = line[:at] + rng.choice(["", *splices]) + line[at + rng.randint(0, 1) :]
        field = rng.choice(["t", "a.b"])
        records = JsonLines("", line.encode(), 1, field=field, new_keys=("b",))
        try:
            text = next(json_lines._parser(field, ("b",))([records.data])).encode()
        except (ValueError, AttributeError, msgspec.DecodeError):
            continue
        accepted += 1
        assert text == records._text_of(records.data), line
    assert 1000 < accepted < 3500


def test_utterance_ids_are_kept_and_not_scored(model):
    model.save("model.lm")
    Path("text").write_text("utt1 w0 w1\nutt2\nutt3\tw39 w38\n")
    Path("plain").write_text("w0 w1\n\nw39 w38\n")
    plain = printed("score", "model.lm", "plain").splitlines()
    assert printed("score", "model.lm", "text", "--skip-id").splitlines() == [
        f"utt{n + 1}\t{plain[n]}" for n in range(3)
    ]
    assert (
        json.loads(printed("score", "model.lm", "text", "--skip-id", "--json").splitlines()[2])["id"]
        == "utt3"
    )
    assert printed("filter", "model.lm", "text", "--skip-id", "--keep", 1) == "utt1 w0 w1\n"
    assert (
        printed("tokenize", "text", "--skip-id", "--normalize", "upper") == "utt1 W0 W1\nutt2\nutt3 W39 W38\n"
    )


def test_lists_and_arrow_columns(model, expected):
    column = pa.chunked_array([pa.array(["x", *TEXTS[:40]])[1:], pa.array([*TEXTS[40:], None])])
    for documents in ([*TEXTS, None], iter([*TEXTS, None]), column, column.dictionary_encode()):
        assert model.perplexities(documents) == pytest.approx([*expected, np.nan], nan_ok=True)
    limit, table = np.median(expected), pa.Table.from_pylist(RECORDS)
    kept = [record for record, own in zip(RECORDS, expected, strict=True) if own <= limit]
    assert model.filter(table, field="text", max_perplexity=limit).items.to_pylist() == kept
    assert model.filter(RECORDS, field="text", max_perplexity=limit).items == kept
    assert model.filter(iter(TEXTS), max_perplexity=limit).items == [record["text"] for record in kept]


def test_ids_are_filtered_in_their_own_form():
    rows = np.array([[1, 2, 0], [3, 3, 3], [1, 2, 0], [2, 1, 0]], np.uint16)
    model = lmkit.train([[1, 2]] * 5 + [[3]], eos_id=0)
    np.save("rows.npy", rows)
    model.filter("rows.npy", "kept.npy", keep=2)
    assert np.load("kept.npy").tolist() == [[1, 2, 0]] * 2
    rows.tofile("flat.bin")
    model.filter("flat.bin", "kept.bin", ids="uint16", keep=1)
    assert np.fromfile("kept.bin", np.uint16).tolist() == [1, 2, 0]


def test_select_finds_the_domain_and_is_not_misled_by_copies():
    speeches = [line for line in sample_lines("train", 3000) if len(line) > 40]
    hidden, others = speeches[:150], [" ".join(reversed(line.split())) for line in speeches[150:700]]
    pool = others + others[:50] * 4 + hidden + hidden[:20]
    found = lmkit.select(pool, speeches[700:], keep=170, threads=1)
    assert found.mask[-170:].mean() > 0.85
    assert found.scores[-20:].tolist() == found.scores[-170:-150].tolist()
    write("pool.jsonl", [{"text": line} for line in pool])
    Path("domain.txt").write_text("\n".join(speeches[700:]))
    Path("valid.txt").write_text("\n".join(sample_lines("valid", 100)))
    command = ("select", "--domain", "domain.txt", "pool.jsonl", "--field", "text")
    assert [json.loads(line)["text"] for line in printed(*command, "--keep", 170).splitlines()] == found.items
    best = [json.loads(line)["text"] for line in printed(*command, "--valid", "valid.txt").splitlines()]
    assert len(best) > 50 and np.isin(best, hidden).mean() > 0.85


def test_the_plot_shows_the_buckets(model):
    model.filter(LINES, buckets="best:10%,rest", plot="plot.svg")
    assert all(text in Path("plot.svg").read_text() for text in ("best: 24 (10%)", "rest: 216 (90%)"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "say what to keep"),
        (("--keep", "130%"), "a share, such as 30%"),
        (("--buckets", "a,b"), "-o DIR"),
        (("--buckets", "a:60%,b:60%", "-o", "out"), "at most 100%"),
        (
            ("--keep", "1", "--field", "body"),
            "nor a table with the column 'body'; its first line has 'id', 'text'",
        ),
        (("--keep", "1", "--field", "text", "a.jsonl", "-o", "out"), "differ from those of a.csv"),
        (("--keep", "1", "--field", "text", "-o", "./"), "also an input"),
    ],
)
def test_mistakes(arguments, cause, model):
    model.save("model.lm")
    write("a.jsonl")
    assert cause in invoke("filter", "model.lm", write("a.csv"), *arguments)[1]
    assert not Path("out").exists()
