"""The options of both Gibbs samplers."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields
from typing import Any

from lmkit.errors import UsageError
from lmkit.estimators.base import Estimator
from lmkit.runtime.arguments import check_integer, check_number, check_optional_path, listed
from lmkit.runtime.defaults import SAMPLER_CHAINS
from lmkit.runtime.limits import MAX_CHAINS
from lmkit.storage.checkpoints import open_checkpoint
from lmkit.storage.output import open_output
from lmkit.storage.streams import Path

MAX_SWEEPS = 1_000_000
MAX_STRENGTH = 1e9

ByOrder = float | Sequence[float] | None  # one per order, the last also for higher ones; None is sampled
Fixed = tuple[float | None, float | None]  # one order's discount and strength


@dataclass(frozen=True)
class Sampling(Estimator):
    burn_in: int = 0
    samples: int = 1
    chains: int = SAMPLER_CHAINS
    discount: ByOrder = None
    strength: ByOrder = None
    dirichlet: bool = False
    checkpoint: Path | None = None
    trace: Path | None = None

    def __post_init__(self) -> None:
        check_integer("burn-in", self.burn_in, 0, MAX_SWEEPS)
        check_integer("samples", self.samples, 1, MAX_SWEEPS)
        check_integer("chains", self.chains, 1, MAX_CHAINS)
        for name, high, ends in (("discount", 1, "[)"), ("strength", MAX_STRENGTH, "[]")):
            if getattr(self, name) is not None and not listed(getattr(self, name)):
                raise UsageError(f"{name} is an empty list; give a number, or one per order")
            for value in listed(getattr(self, name)):
                check_number(name, value, 0, high, ends)
        if self.dirichlet and any(listed(self.discount)):
            raise UsageError("the Dirichlet model has no discount; drop one of the two options")
        for k in range(max(len(listed(self.discount)), len(listed(self.strength)))):
            discount, strength = self.fixed(k)
            if discount is not None and strength is not None and discount + strength < 1e-6:
                raise UsageError("with no discount and no strength, unseen words get nothing; raise either")
        check_optional_path("checkpoint", self.checkpoint)
        check_optional_path("trace", self.trace)
        if self.checkpoint is not None:
            path = os.fspath(self.checkpoint)
            if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
                raise UsageError(f"{path}: a checkpoint is read back, so it must be an ordinary file")
            if self.trace is not None and os.path.realpath(path) == os.path.realpath(self.trace):
                raise UsageError(f"{path}: this is both the checkpoint and the trace; name two files")

    def check_order(self, order: int) -> None:
        for name in ("discount", "strength"):
            if (n := len(listed(getattr(self, name)))) > order:
                raise UsageError(f"there are {n} values of {name} for order {order}; give one per order")

    def check_outputs(self) -> None:
        with ExitStack() as stack:
            for path in (self.checkpoint, self.trace):
                if path is not None and (
                    os.path.isfile(path) or os.path.isdir(path) or not os.path.exists(path)
                ):
                    stack.enter_context(open_output(path, trial=True))
        if self.checkpoint is not None:
            open_checkpoint(os.fspath(self.checkpoint))

    def fixed(self, k: int) -> Fixed:
        """Return the discount and strength of order k + 1, each None unless an option fixes it."""
        discounts, strengths = [0] if self.dirichlet else listed(self.discount), listed(self.strength)
        discount, strength = (float(v[min(k, len(v) - 1)]) if v else None for v in (discounts, strengths))
        return discount, strength

    def free(self, k: int) -> tuple[bool, bool]:
        discount, strength = self.fixed(k)
        return discount is None, strength is None

    def settings(self) -> dict[str, Any]:
        """Return the options that shape the model, as JSON."""
        settings: dict[str, Any] = {}
        for name in (field.name for field in fields(self) if field.name not in ("checkpoint", "trace")):
            value = getattr(self, name)
            if value is None or (name == "dirichlet" and not value):
                continue
            if name in ("discount", "strength"):
                settings[f"fixed_{name}"] = [float(x) for x in listed(value)]
            else:
                settings[name] = True if name == "dirichlet" else int(value)
        return settings
