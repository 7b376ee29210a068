import compileall
import logging
import signal

import pytest
from fuzz.sanitizer import SANITIZED, expose_overruns
from helpers import ROOT, SAMPLES
from hypothesis import HealthCheck, settings

import lmkit

if SANITIZED:
    expose_overruns()

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")
# A background job ignores Ctrl-C, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    """Tests start many processes, each of which would compile lmkit again where Python keeps no bytecode."""
    if not hasattr(config, "workerinput"):
        for folder in (*lmkit.__path__, ROOT / "scripts"):
            compileall.compile_dir(folder, quiet=2)


@pytest.fixture(scope="session")
def sample_model(tmp_path_factory):
    """The path of a trigram model of the sample."""
    path = tmp_path_factory.mktemp("models") / "sample.lm"
    lmkit.train(SAMPLES / "train.txt").save(path)
    return path


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _with_a_fresh_logger(monkeypatch):
    """A command that runs in this process takes the logger over, which would hide warnings from caplog."""
    monkeypatch.setattr(logging.getLogger("lmkit"), "handlers", [])
    monkeypatch.setattr(logging.getLogger("lmkit"), "propagate", True)


def pytest_make_parametrize_id(val, argname):
    """Name long bytes after their argument. Gzip data holds the time, and all workers need the same ids."""
    return argname if isinstance(val, bytes) and len(val) > 20 else None
