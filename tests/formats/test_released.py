"""Files that a release wrote must open, whole, in every later one. Never write those in v*/ again.

v1/expected.json holds what release 1.0 made of its files. Each later file NAME.lm has that in NAME.json:
the sentences under "text", their "scores", and the "info". pickles.json has a score of each pickled model.
"""

import gzip
import json
import pickle
from pathlib import Path

import pytest
from helpers import arpa_of, saved

import lmkit
from lmkit.models.kinds import KINDS
from lmkit.storage.container import VERSION

HERE = Path(__file__).parent
MODELS = sorted(HERE.glob("v*/*.lm"))


def expected_of(path):
    if path.parent.name != "v1":
        return json.loads(path.with_suffix(".json").read_text())
    expected = json.loads(path.with_name("expected.json").read_text())
    return {"text": expected["text"], **expected[path.stem]}


def test_every_kind_and_version_has_a_file():
    infos = [lmkit.info(path) for path in MODELS]
    assert {info["kind"] for info in infos} == set(KINDS)
    assert {info["format_version"] for info in infos} == set(range(1, VERSION + 1))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_models(path):
    expected = expected_of(path)
    lmkit.verify(path)
    model = lmkit.load(path)
    assert model.score_batch(expected["text"], follow=True) == pytest.approx(expected["scores"], abs=1e-4)
    assert expected["info"].items() <= lmkit.info(path).items()
    assert f"v{lmkit.info(path)['format_version']}" == path.parent.name
    assert arpa_of(model).endswith(b"\\end\\\n")


def test_counts():
    from_text = lmkit.count(HERE / "v1/text.txt")
    assert saved(lmkit.count(HERE / "v1/text.counts"), text=True) == saved(from_text, text=True)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_pickled_models_and_counts(version):
    expected = json.loads((HERE / version / "pickles.json").read_text())
    for name, found in pickle.loads(
        gzip.decompress((HERE / version / "models.pickle.gz").read_bytes())
    ).items():
        model = lmkit.train(found, "wb") if isinstance(found, lmkit.Counts) else found
        assert model.score("The state of the Union") == pytest.approx(expected[name], abs=1e-4), name


def test_pickled_results():
    old = pickle.loads(gzip.decompress((HERE / "v1/results.pickle.gz").read_bytes()))
    assert old["evaluation"].to_dict()["perplexity"] == old["evaluation"].perplexity > 1
    assert old["comparison"].to_dict()["difference"] == old["comparison"].difference
    assert list(map(type, old["errors"])) == [lmkit.DataError, lmkit.FileError, lmkit.UsageError]
    assert type(old["state"]) is lmkit.kenlm.State
