"""Files that a release wrote must open, whole, in every later one. Never write those in v1/ again.

expected.json holds what that release made of them.
"""

import json
from pathlib import Path

import pytest
from helpers import arpa_of, saved

import lmkit
from lmkit.models.files import KINDS
from lmkit.storage.container import VERSION

FOLDERS = [Path(__file__).with_name(f"v{version}") for version in range(1, VERSION + 1)]


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.mark.parametrize("name", [*KINDS, "chars"])
def test_models(folder, name):
    path, expected = folder / f"{name}.lm", json.loads((folder / "expected.json").read_text())
    lmkit.verify(path)
    model = lmkit.load(path)
    assert model.score_batch(expected["text"]) == pytest.approx(expected[name]["scores"], abs=1e-4)
    assert expected[name]["info"].items() <= lmkit.info(path).items()
    assert arpa_of(model).endswith(b"\\end\\\n")


def test_counts(folder):
    from_text = lmkit.count(folder / "text.txt")
    assert saved(lmkit.count(folder / "text.counts"), text=True) == saved(from_text, text=True)
