"""Training, from Python."""

from typing import Any

from lmkit.api.counts import CountsSource, counting_inputs
from lmkit.api.model import Model
from lmkit.api.options import CountingOptions
from lmkit.corpus.sources import Source, inputs_of
from lmkit.estimators.methods import estimator_for
from lmkit.estimators.training import Training
from lmkit.formats.opening import OpenModel
from lmkit.runtime.arguments import check_integer, check_seed
from lmkit.runtime.defaults import DEFAULT_SEED
from lmkit.runtime.limits import MAX_ORDER
from lmkit.storage.guard import protecting


def training_of(
    method: str, order: int | None, seed: int, options: dict[str, Any]
) -> tuple[Training, CountingOptions]:
    """Check the arguments of `train`."""
    rest = dict(options)
    spell = rest.pop("spell", False)
    shared = CountingOptions.take(rest, spell)
    estimator = estimator_for(method, rest)
    check_seed(seed)
    if order is not None:
        check_integer("order", order, 1, MAX_ORDER)
        estimator.check_order(order)
    return Training(method, estimator.with_files_read(shared.text.encoding), int(seed), bool(spell)), shared


def train(
    source: CountsSource,
    method: str = "mkn",
    order: int | None = None,
    *,
    valid: Source | None = None,
    seed: int = DEFAULT_SEED,
    **options: Any,
) -> Model:
    """Train a model.

    >>> model = lmkit.train("train.txt", "mkn", order=4, prune=[0, 0, 1])
    >>> model.score("we must act") > model.score("act must we")
    True

    Args:
        source: Texts or counts: a path, paths, a file object, an iterable of sentences, or `Counts`.
        method: The name of a `train-` command without that prefix, such as "kn" or "mkn".
        order: The longest n-grams. The default is that of the counts files, or else 3; for "ensemble", 5.
        valid: Held-out text, on which the method's free parameters are tuned. What the training text has of
            it is left out, and it is an error if that is nearly all.
        seed: The seed of the methods that draw random numbers.
        **options: The options of `lmkit.count`, and those of the method's command with underscores for
            hyphens, such as `prune=[0, 0, 1]`. With `spell=True`, an unknown word costs <unk> and then its
            spelling.
    """
    training, shared = training_of(method, order, seed, options)
    inputs = counting_inputs(source)
    how = shared.counting(order or training.estimator.default_order, inputs, training.estimator.words())
    held_out = None if valid is None else inputs_of(valid)
    with protecting([*inputs, *(held_out or ()), *shared.files]), shared.workspace() as work:
        training.estimator.check_outputs()
        return Model(OpenModel(training.run(inputs, how, held_out, work), shared.threads))
