"""Any model as a back-off model of a given size. Every export goes through `backoff_form`."""

from lmkit.errors import UsageError
from lmkit.models import backoff
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor
from lmkit.runtime.budget import Budget
from lmkit.runtime.workspace import Workspace
from lmkit.transforms.prune import Pruning, pruned


def backoff_form(model: Predictor, work: Workspace, budget: Budget | None = None) -> BackoffModel:
    """Return the back-off model nearest to a checked model. `budget_of` reads a user's size."""
    if budget is None:
        return backoff.backoff_form(model, work)
    size, n_words = budget.of(sum(model.sizes)), len(model.vocabulary)
    if size < n_words:
        raise UsageError(
            f"all {n_words:,} unigrams stay, so the size cannot be {size:,}; "
            "give a larger one, or train with --max-vocab"
        )
    if size >= sum(model.sizes):
        return backoff.backoff_form(model, work, size if model.takes_size else None)
    how = Pruning(None, size, True, not model.takes_size)
    return pruned(backoff.rich_backoff_form(model, work), how, work)
