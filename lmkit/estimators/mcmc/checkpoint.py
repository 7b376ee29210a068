"""A sampler's state in a file, from which a run goes on to the same bytes."""

import hashlib
import os
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lmkit._core.arrays import Array
from lmkit.corpus.tokens import Corpus
from lmkit.estimators.base import Job
from lmkit.estimators.mcmc.options import Sampling
from lmkit.ngrams import stored
from lmkit.storage.checkpoints import open_checkpoint, unfit_checkpoint
from lmkit.storage.container import Container, write_container
from lmkit.storage.kinds import CHECKPOINT_KIND
from lmkit.storage.output import open_output
from lmkit.storage.streams import Path

_SAMPLERS_VERSION = "1.1.0"  # the release that last changed what a sampler stores or draws
_LEAST_PAUSE = 1.0  # seconds between two writes
_PAUSE_FACTOR = 20  # and at least this many times as long as a write takes
_PIECE = 1 << 20


def _digest(arrays: Iterable[Array]) -> str:
    """Hash the values, however wide their types are."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(len(array).to_bytes(8, "little"))
        for start in range(0, len(array), _PIECE):
            digest.update(array[start : start + _PIECE].astype(np.uint32).data)
    return digest.hexdigest()


def _text(corpus: Corpus | None) -> list[Array]:
    return [] if corpus is None else [corpus.ids, corpus.documents]


def _identity(method: str, options: Sampling, job: Job) -> dict[str, Any]:
    """Return all that the model's bytes depend on, under names for a message."""
    counts = job.counts
    spelling, offsets, _ = counts.vocabulary.lexicon.arrays()
    levels = [column for level in counts.trie.levels for column in (level.first_child, level.word)]
    return {
        "version of lmkit": _SAMPLERS_VERSION,
        "method": method,
        "order": counts.trie.order,
        "training text or vocabulary": _digest(
            [spelling[: offsets[-1]], offsets, *levels, *counts.columns, *_text(job.corpus)]
        ),
        "validation text": _digest(_text(job.valid)),
        "--seed": job.seed,
        **{"--" + name.removeprefix("fixed_").replace("_", "-"): v for name, v in options.settings().items()},
    }


class Checkpoint:
    def __init__(self, path: Path, method: str, options: Sampling, job: Job) -> None:
        self._path, self._work = os.fspath(path), job.work
        self._header = {
            **stored.ngram_header(CHECKPOINT_KIND, job.counts.vocabulary, job.counts.trie.sizes),
            "training": {"method": method, **options.settings()},
            "run": _identity(method, options, job),
        }
        self._next_write = 0.0

    def read(self, restore: Callable[[Container], None]) -> None:
        """Pass the file to `restore`, if there is one."""
        container = open_checkpoint(self._path)
        if container is None:
            return
        with container.parsing():
            ours, theirs = self._header["run"], dict(container.header["run"])
        for name in {**ours, **theirs}:
            if ours.get(name) != theirs.get(name):
                what = (
                    name if name in ours or name in ("--discount", "--strength", "--dirichlet") else "option"
                )
                raise unfit_checkpoint(self._path, f"this checkpoint is from a run with a different {what}")
        container.verify(self._work)
        restore(container)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next_write

    def write(self, state: Callable[[], tuple[dict[str, Any], dict[str, Array]]]) -> None:
        start = time.monotonic()
        header, arrays = state()
        with open_output(self._path) as output:
            write_container(output, {**self._header, **header}, arrays, self._work)
        now = time.monotonic()
        self._next_write = now + max(_LEAST_PAUSE, _PAUSE_FACTOR * (now - start))
