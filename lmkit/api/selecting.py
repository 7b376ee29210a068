"""Selecting text for a domain, from Python."""

from functools import partial
from typing import TYPE_CHECKING

from lmkit.api.options import CountingOptions, CountKeywords
from lmkit.corpus.held_out import read_valid
from lmkit.corpus.sources import Source, inputs_of
from lmkit.plots import plot_file, plot_selection
from lmkit.runtime.arguments import check_seed
from lmkit.runtime.defaults import DEFAULT_SEED, SELECT_ORDER
from lmkit.scoring.filtering import Filtering, as_documents
from lmkit.scoring.jobs import Executor, executor_of
from lmkit.scoring.rules import Selection, selection_rule
from lmkit.scoring.selecting import CutSearch, MooreLewis, domain_model
from lmkit.storage.guard import protecting
from lmkit.storage.output import Target
from lmkit.storage.streams import Path

if TYPE_CHECKING:
    from typing_extensions import Unpack


def select(
    pool: Source | Executor,
    domain: Source,
    path: Target | None = None,
    *,
    keep: float | str | None = None,
    valid: Source | None = None,
    order: int | None = None,
    plot: Path | None = None,
    seed: int = DEFAULT_SEED,
    **options: "Unpack[CountKeywords]",
) -> Selection:
    """Keep the lines or records of a pool that suit a domain, by Moore and Lewis's method.

    Without `keep` and `valid`, it keeps what is more probable in the domain than in the pool.

    >>> domain = ["shares fell", "shares rose", "profits fell", "profits rose"]
    >>> pool = ["the cat sat", "a dog sat", "shares fell", "the dog ran", "a cat ran"]
    >>> lmkit.select(pool, domain, keep=1).items
    ['shares fell']

    Args:
        pool: The candidates: paths, a list of documents, or an Arrow column or table.
        domain: Text of the kind that is wanted.
        path: Where to write them, as for `Model.filter`. By default they are returned.
        keep: A share such as "10%" or 0.1, or a number of records.
        valid: Held-out text of the domain. Keep the share whose model predicts it best.
        order: The order of the models that rank the records.
        plot: Draw the scores and the cut into this PNG, SVG or PDF file.
        seed: The seed of the pool's samples.
        **options: Those of `lmkit.count`, such as `field` and `normalize`. They hold for all the texts, but
            `domain` and `valid` may be plain text beside a pool of records.
    """
    rule = selection_rule(keep, valid)
    check_seed(seed)
    shared = CountingOptions.of("select", {"min_count": 2, **options})
    executor = executor_of(
        pool,
        lambda source: as_documents(inputs_of(source), shared.text) if path is None else inputs_of(source),
    )
    examples, held_out = inputs_of(domain), [] if valid is None else inputs_of(valid)
    how = shared.counting(SELECT_ORDER if order is None else order, examples)
    with (
        protecting([*executor.inputs, *examples, *held_out, *shared.files]),
        plot_file(plot) as picture,
        shared.workspace() as work,
    ):
        run = Filtering(executor, how.reader, rule, work, work.folder)
        with run.outputs(path) as outputs:
            model, choose = domain_model(examples, how, work), None
            if valid is not None:
                blocks = read_valid(held_out, how.reader)
                search = CutSearch(blocks, model.predictor.vocabulary, how.reader, work, work.folder)
                choose = partial(search.cuts, run)
            found = run.run(
                MooreLewis.of(model, run, seed, work.threads), outputs, picture is not None, choose
            )
            plot_selection(picture, run.ranking, found)
    return found
