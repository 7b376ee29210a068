"""Checks against other toolkits, on real corpora. `make peers` runs them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

from scripts.bench.corpus import unpack


def pytest_addoption(parser):
    parser.addoption("--corpus", action="append", default=[], help="a folder with train, valid and test text")
    parser.addoption("--kenlm", help="the folder of lmplz, build_binary and query, if they are not on PATH")
    parser.addoption("--arpa", help="a folder with the ARPA test files of other toolkits")
    parser.addoption("--recipes", help="a folder with checkouts of the projects whose recipes call SRILM")


def pytest_generate_tests(metafunc):
    if "arpa_file" in metafunc.fixturenames:
        given = metafunc.config.getoption("arpa")
        found = sorted((metafunc.config.invocation_params.dir / given).iterdir()) if given else []
        files = [path for path in found if {".arpa", ".arpabo", ".lm"} & set(path.suffixes)]
        metafunc.parametrize("arpa_file", files, ids=[path.name for path in files])
    if "corpus" in metafunc.fixturenames:
        start = metafunc.config.invocation_params.dir
        folders = [start / folder for folder in metafunc.config.getoption("corpus") or ["data_samples"]]
        metafunc.parametrize("corpus", folders, ids=[f.name for f in folders], indirect=True, scope="session")


@pytest.fixture(scope="session")
def corpus(request, tmp_path_factory):
    return unpack(request.param, tmp_path_factory.mktemp(request.param.name))


@pytest.fixture(scope="session")
def install(tmp_path_factory):
    """Installs a folder of the project by its path, and returns an environment that finds it first."""

    def environment(path):
        folder = tmp_path_factory.mktemp("installed")
        source = shutil.copytree(ROOT / path, folder / "source")
        lib = folder / "lib"
        subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--target", lib, source], check=True)
        paths = os.pathsep.join(filter(None, [str(lib), os.environ.get("PYTHONPATH")]))
        programs = f"{lib / 'bin'}:{Path(sys.executable).parent}:/usr/bin:/bin"
        return {**os.environ, "PATH": programs, "PYTHONPATH": paths}

    return environment


@pytest.fixture(scope="session")
def kenlm_bin(request):
    """The folder of KenLM's programs."""
    given = request.config.getoption("kenlm")
    folder = given and request.config.invocation_params.dir / given
    lmplz = shutil.which("lmplz", path=given and f"{folder}:{folder}/bin")
    assert lmplz, "KenLM's programs were not found; give KENLM=dir"
    return Path(lmplz).parent
