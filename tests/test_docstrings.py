"""Every public function, class and method has a docstring with an example, and the example works.

The examples may use `lmkit`, `numpy`, the files train.txt, valid.txt, test.txt and model.lm, and `cluster`.
"""

import doctest
import importlib.util
import inspect
import shutil
import sys
from functools import cached_property

import numpy
import pytest
from helpers import write_short_samples

import lmkit
import lmkit.integrations
import lmkit.kenlm

_NEEDS = {"FlashlightLM": "flashlight"}  # `make peers` installs this, and runs those examples.
_FOR_THE_READER = {"lmkit.Sentences.blocks"}  # Only lmkit's text reader calls this.


def public_objects():
    """Yield the name of each public function, class, method and property, with the object."""
    for module in (lmkit, lmkit.kenlm, lmkit.integrations):
        for name in module.__all__:
            if name in _NEEDS and importlib.util.find_spec(_NEEDS[name]) is None:
                continue
            thing = getattr(module, name)
            yield f"{module.__name__}.{name}", thing
            for base in getattr(thing, "__mro__", ()):
                for attribute, member in vars(base).items() if base.__module__.startswith("lmkit") else ():
                    is_code = inspect.isroutine(member) or isinstance(member, property)
                    if is_code and not attribute.startswith("_"):
                        yield f"{module.__name__}.{name}.{attribute}", member


PUBLIC = {name: thing for name, thing in public_objects() if name not in _FOR_THE_READER}
PROPERTIES = {name for name, thing in PUBLIC.items() if isinstance(thing, (property, cached_property))}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    write_short_samples(folder)
    lmkit.train(folder / "train.txt").save(folder / "model.lm")
    return folder


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            processes=False,
            n_workers=1,
            threads_per_worker=1,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as workers,
        Client(workers) as client,
    ):
        yield lmkit.Cluster(client)


def test_each_property_is_described():
    assert "lmkit.Model.order" in PROPERTIES
    assert not [name for name in PROPERTIES if not PUBLIC[name].__doc__]


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - PROPERTIES))
def test_the_example_works(name, files, request, monkeypatch):
    shutil.copytree(files, ".", dirs_exist_ok=True)
    monkeypatch.setitem(sys.modules, "kenlm", None)  # This undoes lmkit.kenlm.install() afterwards.
    names = {"lmkit": lmkit, "numpy": numpy}
    if name.startswith("lmkit.integrations."):
        adapter = name.split(".")[2]
        names[adapter] = getattr(lmkit.integrations, adapter)
    if name.startswith("lmkit.Cluster."):
        names["cluster"] = request.getfixturevalue("cluster")
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", names, name, None, 0)
    assert test.examples, f"{name} needs a docstring with an example"
    report = []
    result = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    assert not result.failed, "".join(report)
