"""Small, sound files of every kind, and the text that they are made from and used on."""

from contextlib import suppress
from functools import cache
from pathlib import Path
from unittest import mock

from helpers import saved, zipf_sentences

import lmkit
from lmkit.estimators.mcmc.checkpoint import Checkpoint
from lmkit.estimators.mcmc.options import Sampling
from lmkit.estimators.methods import METHODS, estimator_for
from lmkit.models import kinds as models

TEXT = [
    line
    for seed in range(6)
    for line in (*(s.replace("w2", f"t{seed % 2}") for s in zipf_sentences(16, 30, seed, 9)), "")
]
LINES = [*TEXT[:6], "", *TEXT[20:24], "zz w0 a-word-of-more-than-16-bytes w1"]
ESTIMATORS = {method: estimator_for(method, {}) for method in METHODS}
SAMPLERS = [method for method, estimator in ESTIMATORS.items() if isinstance(estimator, Sampling)]
KINDS = ["counts", *models.KINDS, "checkpoint"]
KENLM_FILES = sorted((Path(__file__).parents[1] / "formats/kenlm").glob("*.kenlm"))
CHECKPOINT = Path("run.checkpoint")
_SHAPES = [{"order": 3}, {"order": 2, "unk": "UNK"}, {"order": 5, "chars": True}, {"order": 1}]


def train(source, method="mkn", **options):
    """Train with as few rounds as still run all the code."""
    if method in SAMPLERS:
        options |= {"burn_in": 2, "samples": 2}
    if method == "hpyd":
        options |= {"max_topics": 4}
    if method == "plre":
        options |= {"rank": 3, "iterations": 2, "ensemble": 2}
    return lmkit.train(source, method, threads=1, **options)


def train_with_checkpoint(method):
    return train(TEXT[:40], method, checkpoint=CHECKPOINT)


def _checkpoints(method):
    """The file as it is before the first sample, between two samples and at the end."""
    write, files = Checkpoint.write, []

    def keep(*args):
        write(*args)
        files.append(CHECKPOINT.read_bytes())

    CHECKPOINT.unlink(missing_ok=True)
    with mock.patch.multiple(Checkpoint, write=keep, due=True):
        train_with_checkpoint(method)
    return [files[0], *files[-2:]]


@cache
def _models():
    found = [train(TEXT, "plre", paper=True), train([*TEXT[:9], *(f"w0 v{i}" for i in range(270))], order=2)]
    found.append(lmkit.quantize(found[-1], 2))  # So many children need a deeper index, and several blocks.
    for method in ESTIMATORS:
        for shape in _SHAPES:
            with suppress(lmkit.UsageError):  # The method rules the order out.
                found.append(train(TEXT, method, **shape))
    found += [lmkit.hashed(model) for model in found[3:7]]
    kinds = {model.info()["kind"]: model for model in reversed(found) if not model.info()["chars"]}
    found.append(lmkit.mix(kinds.values(), exact=True))
    found.append(train(TEXT[:40], spell=True))
    found.append(lmkit.mix([kinds["backoff"]], exact=True, cache=True))
    found += [lmkit.load(path) for path in KENLM_FILES if "no-words" not in path.name]
    found.append(lmkit.load(Path(__file__).parents[1] / "formats/v1/wide.quantized"))  # the older layout
    return found + [
        lmkit.quantize(model, bits) for model, bits in zip(found[3:], (8, 16, 3, 5), strict=False)
    ]


@cache
def specimens(kind):
    if kind == "counts":
        return [saved(lmkit.count(TEXT, **shape)) for shape in _SHAPES]
    if kind == "checkpoint":
        return [file for method in SAMPLERS for file in _checkpoints(method)]
    return [saved(model) for model in _models() if model.info()["kind"] == kind]


@cache
def sound_model():
    return train(TEXT[:30], vocab=" ".join([*TEXT[:9], "é 語 <space>"]).split())
