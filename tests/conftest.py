import signal

import pytest
from fuzz.sanitizer import SANITIZED, expose_overruns
from helpers import SAMPLES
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
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
# A background job ignores Ctrl-C, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def sample_model(tmp_path_factory):
    """The path of a trigram model of the sample."""
    path = tmp_path_factory.mktemp("models") / "sample.lm"
    lmkit.train(SAMPLES / "train.txt").save(path)
    return path


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
