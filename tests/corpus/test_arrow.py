"""Parquet and Arrow files as other programs write them. What passes through is unchanged."""

import datetime
import json
import os
from itertools import compress

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lmkit

TEXTS = ["we must act", "zxq zxq", "the state of the union", "qzx"]


@pytest.fixture
def model(sample_model):
    return lmkit.load(sample_model)


@pytest.mark.parametrize("new_file", [pa.ipc.new_file, pa.ipc.new_stream])
def test_arrows_own_files_are_read_and_written(new_file, model):
    table = pa.table({"turns": [[{"text": text}] for text in TEXTS]})
    with new_file("rows.arrow", table.schema) as writer:
        writer.write(table)
    model.filter("rows.arrow", "kept.arrow", field="turns.0.text", keep=2)
    opened = pa.ipc.open_file if new_file is pa.ipc.new_file else pa.ipc.open_stream
    assert opened("kept.arrow").read_all() == table.take([0, 2])


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="Parquet has no string views there")
def test_string_views_are_filtered(model):
    pq.write_table(pa.table({"text": pa.array(TEXTS, pa.string_view())}), "views.parquet")
    model.filter("views.parquet", "kept.parquet", field="text", keep=2)
    assert pq.read_table("kept.parquet")["text"].to_pylist() == TEXTS[::2]


def test_sparks_dates_and_compression_pass_through_and_its_schema_hides_no_score(model):
    never = datetime.datetime(9999, 12, 31)
    schema = {"type": "struct", "fields": [{"name": "text", "type": "string"}]}
    table = pa.table({"text": TEXTS, "until": [never] * 4})
    table = table.replace_schema_metadata({"org.apache.spark.sql.parquet.row.metadata": json.dumps(schema)})
    pq.write_table(table, "spark.parquet", use_deprecated_int96_timestamps=True, compression="zstd")
    model.write_scores("spark.parquet", "scored.parquet", field="text")
    scored = pq.ParquetFile("scored.parquet", coerce_int96_timestamp_unit="us")
    assert scored.read()["until"].to_pylist() == [never] * 4
    assert scored.metadata.row_group(0).column(0).compression == "ZSTD"
    assert b"org.apache.spark.sql.parquet.row.metadata" not in scored.metadata.metadata


def test_the_names_of_classes_pass_through(model):
    features = json.dumps({"info": {"features": {"label": {"names": ["x", "y"], "_type": "ClassLabel"}}}})
    table = pa.table({"text": TEXTS, "label": [0, 1, 1, 0]}, metadata={"huggingface": features})
    pq.write_table(table, "labelled.parquet")
    model.filter("labelled.parquet", "kept.parquet", field="text", keep=2)
    assert pq.read_schema("kept.parquet").metadata[b"huggingface"] == features.encode()


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="views of strings cannot be cast there")
def test_views_of_strings_keep_their_type_and_take_only_their_own_bytes(model, monkeypatch):
    monkeypatch.setattr("lmkit.corpus.arrow._MOST_ROWS", 20)
    texts = [f"{text} in the year {year}" for year in range(100) for text in TEXTS]
    view = pa.string_view()
    lists = pa.array([[{"a": text}] for text in texts], pa.large_list(pa.struct([("a", view)])))
    table = pa.table({"text": pa.array(texts, view), "more": lists})
    with pa.ipc.new_file("views.arrow", table.schema) as writer:
        writer.write(table)
    model.filter("views.arrow", "kept.arrow", field="text", keep="50%")
    model.write_scores("views.arrow", "scored.arrow", field="text")
    kept, found = pa.ipc.open_file("kept.arrow").read_all(), model.filter(table, field="text", keep="50%")
    assert kept.schema == table.schema and kept.to_pylist() == found.items.to_pylist()
    assert kept["text"].to_pylist() == list(compress(texts, found.mask))
    assert max(map(os.path.getsize, ["kept.arrow", "scored.arrow"])) < 3 * os.path.getsize("views.arrow")
