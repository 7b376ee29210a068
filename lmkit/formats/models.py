"""Models in the binary container."""

import os
from importlib import import_module

from lmkit.corpus.streams import Kind, identify, open_stream
from lmkit.errors import DataError
from lmkit.formats import counts, ngrams
from lmkit.formats.container import Container, write_container
from lmkit.formats.output import Output
from lmkit.models.base import Predictor
from lmkit.runtime.workspace import Workspace

# Each kind's class, in the module lmkit.models.KIND.
KINDS = {
    "backoff": "BackoffModel",
    "quantized": "QuantizedModel",
    "lowrank": "LowRankModel",
    "topic": "TopicModel",
}
CHECKPOINT_KIND = "checkpoint"


def write_model(model: Predictor, output: Output, work: Workspace) -> None:
    write_container(output, model.header(), model.arrays(work), work)


def read_model(container: Container) -> Predictor:
    """Open a model for scoring, at no cost per n-gram."""
    if container.kind == counts.KIND:
        raise DataError(
            f"{container.name}: these are counts, where a model is expected; train one with `lmkit train-mkn`"
        )
    if container.kind == CHECKPOINT_KIND:
        raise DataError(
            f"{container.name}: this is a checkpoint, where a model is expected; "
            "repeat its training command to get the model"
        )
    if container.kind not in KINDS:
        raise DataError(
            f"{container.name}: the kind of model {container.kind!r} is new to this lmkit; upgrade it"
        )
    kind: type[Predictor] = getattr(import_module(f"lmkit.models.{container.kind}"), KINDS[container.kind])
    with container.parsing():
        return kind.read(container, ngrams.read_vocabulary(container), dict(container.header["training"]))


def unfit_checkpoint(path: str, cause: str) -> DataError:
    return DataError(f"{path}: {cause}; name another checkpoint, or delete this file to start anew")


def open_checkpoint(path: str) -> Container | None:
    """Return a sampler's checkpoint, if there is one. An empty file, as mktemp makes it, is none."""
    if not os.path.exists(path) or not os.path.getsize(path):
        return None
    with open_stream(path) as stream:
        container = Container.read(stream) if identify(stream.head()) is Kind.LMKIT else None
    if container is None or container.kind != CHECKPOINT_KIND:
        raise unfit_checkpoint(path, "this is not a checkpoint")
    return container


def check_model(container: Container, model: Predictor, work: Workspace) -> None:
    """Check the checksums and the structure, as is due before any use of a file but scoring."""
    container.verify(work)
    with container.parsing():
        model.check(container, work)
