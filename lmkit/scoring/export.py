"""Write any model in back-off form, perhaps after it has adapted to a text."""

from collections.abc import Callable

from lmkit.corpus.sources import Source, no_text
from lmkit.models.backoff import BackoffModel
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scoring
from lmkit.storage.output import Output, Target, open_output
from lmkit.transforms.distil import backoff_form
from lmkit.transforms.size import budget_of


def export(
    scoring: Scoring,
    write: Callable[[BackoffModel, Output, Workspace], None],
    path: Target,
    size: int | str | None = None,
    adapt: Source | None = None,
) -> None:
    budget = budget_of(size)
    inputs = [] if adapt is None else scoring.inputs(adapt)
    with (
        open_output(path, [*inputs, scoring.reader.options.tokenizer]) as output,
        scoring.model.workspace() as work,
    ):
        model = scoring.model.checked(work)
        if inputs:
            session = model.session()
            if session.follows_document and not scoring.feed(session, inputs, work):
                raise no_text(inputs)
            model = model.adapted(session, work)
        if model.vocabulary.tokenizer.rewrites:
            log.warning("this format cannot store --normalize or --tokenizer; give them when you use it")
        write(backoff_form(model, work, budget), output, work)
