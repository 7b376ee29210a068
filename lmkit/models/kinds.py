"""Models in the binary container."""

from importlib import import_module

from lmkit.errors import DataError
from lmkit.models.base import SUM_TOLERANCE, Predictor, Stored, part_prefix
from lmkit.ngrams import stored
from lmkit.runtime.messages import shown
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container, write_container
from lmkit.storage.kinds import CHECKPOINT_KIND, COUNTS_KIND
from lmkit.storage.output import Output
from lmkit.text.sentences import encode_sentence
from lmkit.text.vocabulary import Vocabulary

# Each kind's module in lmkit, and its class there.
KINDS = {
    "backoff": ("models.backoff", "BackoffModel"),
    "quantized": ("models.quantized.model", "QuantizedModel"),
    "hashed": ("models.hashed.model", "HashedModel"),
    "lowrank": ("models.lowrank.model", "LowRankModel"),
    "topic": ("models.topic.model", "TopicModel"),
    "cache": ("models.cache", "CacheModel"),
    "spelling": ("models.spelling", "SpellingModel"),
    "kenlm": ("formats.kenlm.model", "KenlmModel"),
    "class": ("models.classes", "ClassModel"),
    "gated": ("models.gated.model", "GatedModel"),
    "mixture": ("models.mixture", "MixtureModel"),
}


def write_model(model: Predictor, output: Output, work: Workspace) -> None:
    write_container(output, model.header(), model.arrays(work), work)


def read_model(container: Container, vocabulary: Vocabulary | None = None) -> Predictor:
    """Open a model for scoring, at no cost per n-gram. A part may share the vocabulary of its whole."""
    if container.kind == COUNTS_KIND:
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
    kind: type[Predictor] = getattr(import_module(f"lmkit.{module}"), name)
    with container.parsing():
        if vocabulary is None or stored.has_vocabulary(container):
            vocabulary = stored.read_vocabulary(container)
        parts = [
            read_model(container.part(part_prefix(number), header), vocabulary)
            for number, header in enumerate(container.header.get("parts", []))
        ]
        model = kind.read(Stored(container, vocabulary, dict(container.header["training"]), parts))
        header = model.header()
        container.require_known(container.header, [*header, "arrays"])
        if container.header["ngrams"] != header["ngrams"] or container.header["order"] != model.order:
            raise ValueError("the numbers of n-grams differ from the header's")
        return model


def check_model(container: Container, model: Predictor, work: Workspace) -> None:
    """Check the checksums and the structure, as is due before any use of a file but scoring."""
    container.verify(work)
    with container.parsing():
        model.check(container, work)


def verify_model(model: Predictor, container: Container | None, work: Workspace) -> None:
    """Raise DataError unless a checked model has all its suffixes, and its distributions sum to one."""
    if container is not None:
        model.check_suffixes(container, work)
    total, context = model.worst_sum(work)
    if abs(total - 1) <= SUM_TOLERANCE + model.rounding:
        return
    words = encode_sentence(map(model.vocabulary.word, context.tolist()))
    name = "the model" if container is None else container.name
    place = f"after {shown(words)}" if words else "of the unigrams"
    remedy = "train the model again"
    if model.training.get("method") in ("arpa", "kenlm"):
        remedy = (
            "filtering, rounding or a repeated </s> leaves other toolkits' files so; "
            "`lmkit prune --threshold 0` renormalises it and drops nothing"
        )
    raise DataError(f"{name}: the distribution {place} does not sum to one, but to {total:.6g}; {remedy}")
