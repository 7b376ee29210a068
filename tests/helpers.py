"""Small things that many tests need."""

import io
import logging
import random
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import lmkit
from lmkit import cli
from lmkit.formats.opening import OpenModel
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "data_samples"
LMKIT = [sys.executable, "-m", "lmkit"]


def zipf_sentences(count, n_words=40, seed=0, longest=12):
    """Random sentences in which a word depends on the one before it."""
    rng = random.Random(seed)
    weights = [1 / rank**1.3 for rank in range(1, n_words + 1)]
    sentences = []
    for _ in range(count):
        draws = rng.choices(range(n_words), weights, k=rng.randint(1, longest))
        words = [(draw + before % 3) % n_words for before, draw in zip([0, *draws], draws, strict=False)]
        sentences.append(" ".join(f"w{word}" for word in words))
    return sentences


def sample_lines(split, count=None):
    return (SAMPLES / f"{split}.txt").read_text(encoding="utf-8").splitlines()[:count]


def write_short_samples(folder):
    """Write the start of each sample text, as documents of 25 sentences."""
    for split, count in (("train", 400), ("valid", 50), ("test", 100)):
        lines = [line for line in sample_lines(split) if line][:count]
        documents = ("\n".join(lines[i : i + 25]) + "\n" for i in range(0, count, 25))
        Path(folder, f"{split}.txt").write_text("\n".join(documents), encoding="utf-8")


def saved(thing, **options):
    """The bytes of a model or of counts."""
    file = io.BytesIO()
    thing.save(file, **options)
    return file.getvalue()


def unpacked(model):
    """Return a quantised model's own values as a back-off model. Its exports are scaled to sum to one."""
    work = Workspace(1)
    return lmkit.Model(OpenModel(model._model.predictor.to_backoff(work)))


def with_repeated_end(arpa):
    """Copy the 1-gram <s> as a second </s>, as Hugging Face's wav2vec 2.0 recipe does."""
    arpa = re.sub(rb"(?<=ngram 1=)[0-9]+", lambda size: b"%d" % (int(size[0]) + 1), arpa)
    return re.sub(rb"(\S+\t)<s>(\t\S+\n)", rb"\g<0>\1</s>\2", arpa)


def arpa_of(model):
    file = io.BytesIO()
    model.save_arpa(file)
    return file.getvalue()


def kenlm_of(model, **options):
    file = io.BytesIO()
    model.save_kenlm(file, **options)
    return file.getvalue()


def assert_normalised(model, contexts, tolerance=1e-5):
    for context in contexts:
        for bos in (True, False):
            distribution = model.distribution(context, bos=bos)
            assert abs(distribution.sum() - 1) < tolerance, context
            assert distribution[1] == 0 and (np.delete(distribution, 1) > 0).all()


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]


def run(*args, stdin=b"", code=0, **options):
    """Run the command in a new process, and check its exit code."""
    done = subprocess.run([*LMKIT, *map(str, args)], input=stdin, capture_output=True, timeout=120, **options)
    assert done.returncode == code, done.stderr.decode()
    return done


def limited(size, kind=resource.RLIMIT_AS):
    """Return a `preexec_fn` that does what `ulimit` does."""
    return lambda: resource.setrlimit(kind, (size, size))


def invoke(*args):
    """Run the command in this process, which is quicker; return its exit code and its message."""
    with mock.patch.multiple(log, handlers=[], propagate=True, level=log.level):
        return cli.run(list(map(str, args)))


def printed(*args):
    """Run a command that has --output in this process, and return the text that it writes."""
    with tempfile.TemporaryDirectory() as folder:
        assert invoke(*args, "-o", Path(folder, "output")) == (0, None)
        return Path(folder, "output").read_bytes().decode()


def refused(*args, code=1, **options):
    """Return the one line with which the command fails."""
    done = run(*args, code=code, **options)
    (line,) = [line for line in done.stderr.decode().splitlines() if not line.startswith("lmkit: warning")]
    assert line.startswith("lmkit: error: ")
    return line
