"""`compute-best-mix`: a mixture's weights, from the output of `ngram -ppl FILE -debug 2` for each model."""

import math
import re
from collections.abc import Iterable
from itertools import count

import numpy as np

from lmkit._core.arrays import Doubles
from lmkit.cli.compat.common import refusal, say
from lmkit.cli.compat.srilm.flags import number
from lmkit.corpus.blocks import text_blocks
from lmkit.errors import DataError, UsageError
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import open_output
from lmkit.storage.streams import open_stream
from lmkit.transforms.mix import better_weights

_USAGE = 'compute-best-mix [lambda="0.5 0.3 0.2"] [precision=0.001] FILE...'
_FIRST_WEIGHT = 0.5
_PRECISION = 0.001
_FINEST = 1e-12
_LOG_PROB = re.compile(rb"^[ \t]*p\( .*\[ (-?(?:[0-9.]+(?:e[-+]?[0-9]+)?|inf(?:inity)?)) \]", re.M | re.I)


def _log_probs(path: str) -> Doubles:
    """Other lines are ignored, since recipes put warnings into these files."""
    with open_stream(path) as stream:
        fields = [field for block in text_blocks(stream, "utf-8") for field in _LOG_PROB.findall(block.data)]
    if not fields:
        raise DataError(f"{path}: no line has a word's probability; write it with `ngram -ppl TEXT -debug 2`")
    try:
        return np.array(list(map(float, fields)))
    except ValueError as error:
        raise DataError(f"{path}: a log probability is damaged ({error}); write the file again") from None


def _numbers(name: str, text: str) -> list[float]:
    try:
        return list(map(number, text.split()))
    except ValueError:
        raise UsageError(f"{name}= takes numbers of 0 or more, not {text!r}") from None


def _first_weights(given: list[float], n_models: int) -> Doubles:
    """The models without a weight share what is left."""
    given = given or [_FIRST_WEIGHT]
    if len(given) > n_models or not any(given):
        raise UsageError(f"lambda= takes up to {n_models} weights, one for each file, and not all 0")
    n_others = n_models - len(given)
    weights = np.array(given + [max(1 - math.fsum(given), 0) / max(n_others, 1)] * n_others)
    return weights / weights.sum()


def _shown(weights: Iterable[float]) -> str:
    return "({})".format(" ".join(f"{weight:g}" for weight in weights))


def _fitted(log_probs: Doubles, weights: Doubles, precision: float) -> Doubles:
    """Stop once no weight has moved by more than the precision."""
    scales = log_probs.max(axis=0)
    probs = np.maximum(10 ** (log_probs - scales), 1e-300)
    with Workspace() as work:
        for iteration in count(1):
            log_prob = np.log10((weights[:, None] * probs).sum(axis=0)).mean() + scales.mean()
            say(f"iteration {iteration}, lambda = {_shown(weights)}, ppl = {10**-log_prob:g}")
            before, weights = weights, better_weights(weights, probs, work)
            if not np.abs(weights - before).max() > precision:
                break
    return weights


def main(args: list[str]) -> None:
    settings, paths = {"lambda": "", "precision": str(_PRECISION)}, []
    for arg in args:
        name, is_setting, value = arg.partition("=")
        if is_setting and name in settings:
            settings[name] = value
        elif is_setting and name.isidentifier():
            raise refusal(f"{name}=", f"the usage is `{_USAGE}`")
        else:
            paths.append(arg)
    if not paths or paths[0] in ("-help", "--help", "-h"):
        raise UsageError(f"the usage is `{_USAGE}`")
    weights = _first_weights(_numbers("lambda", settings["lambda"]), len(paths))
    precision = max([_FINEST, *_numbers("precision", settings["precision"])])
    columns = list(map(_log_probs, paths))
    for path, column in zip(paths, columns, strict=True):
        if len(column) != len(columns[0]):
            raise DataError(
                f"{path}: it has {len(column):,} words, and {paths[0]} has {len(columns[0]):,}; "
                "score the same text with each model"
            )
    log_probs = np.minimum(columns, 0)
    log_probs = log_probs[:, np.isfinite(log_probs).any(axis=0)]
    if not log_probs.size:
        raise DataError(f"{paths[0]}: no model gives any word a probability; check the text and the models")
    weights = _fitted(log_probs, weights, precision)
    cumulative = np.divide(weights, weights.cumsum(), out=np.ones_like(weights), where=weights.cumsum() > 0)
    with open_output("-") as output:
        output.write(f"{log_probs.shape[1]} non-oov words, best lambda {_shown(weights)}\n".encode())
        output.write(f"pairwise cumulative lambda {_shown(cumulative)}\n".encode())
