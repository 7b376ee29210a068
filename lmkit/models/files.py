"""Models in the binary container."""

from importlib import import_module

from lmkit.counting import files as counts
from lmkit.errors import DataError
from lmkit.models.base import Predictor
from lmkit.ngrams import stored
from lmkit.runtime.workspace import Workspace
from lmkit.storage.checkpoints import CHECKPOINT_KIND
from lmkit.storage.container import Container, write_container
from lmkit.storage.output import Output

# Each kind's module in this package, and its class there.
KINDS = {
    "backoff": ("backoff", "BackoffModel"),
    "quantized": ("quantized", "QuantizedModel"),
    "lowrank": ("lowrank.model", "LowRankModel"),
    "topic": ("topic.model", "TopicModel"),
}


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
    module, name = KINDS[container.kind]
    kind: type[Predictor] = getattr(import_module(f"lmkit.models.{module}"), name)
    with container.parsing():
        return kind.read(container, stored.read_vocabulary(container), dict(container.header["training"]))


def check_model(container: Container, model: Predictor, work: Workspace) -> None:
    """Check the checksums and the structure, as is due before any use of a file but scoring."""
    container.verify(work)
    with container.parsing():
        model.check(container, work)
