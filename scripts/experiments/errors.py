"""The word errors that each model leaves when it restores damaged test text."""

from itertools import islice
from typing import Any

import lmkit
from scripts.bench.damage import DAMAGES
from scripts.experiments.catalogue import ROWS
from scripts.experiments.experiment import Experiment
from scripts.experiments.table import markdown_table

SENTENCES = 1000


def measure(experiment: Experiment, name: str) -> dict[str, Any]:
    """Return the errors before and after, for each kind of damage that changes the text and can be undone."""
    with experiment.text("test").open(encoding="utf-8", newline="\n") as file:
        lines = list(islice(filter(None, map(str.strip, file)), SENTENCES))
    model = lmkit.load(experiment.model(name))
    tasks = {}
    for task, damage in DAMAGES.items():
        if (damaged := damage(lines)) == lines:
            continue
        switches: dict[str, Any] = {task: True}
        try:
            restored = model.restore(damaged, **switches)
        except lmkit.UsageError:  # The test text has what the training text lacks, such as one accent.
            continue
        tasks[task] = {
            "before": lmkit.word_error_rate(lines, damaged).errors,
            "after": lmkit.word_error_rate(lines, restored).errors,
        }
    return {
        "name": name,
        "sentences": len(lines),
        "words": sum(len(line.split()) for line in lines),
        "tasks": tasks,
    }


def markdown(experiment: Experiment, results: list[dict[str, Any]]) -> str:
    first = results[0]
    tasks = list(first["tasks"])
    rows = [["before restoring", "", *(f"{first['tasks'][task]['before']:,}" for task in tasks)]]
    for result in results:
        row = ROWS[result["name"]]
        errors = (f"{result['tasks'][task]['after']:,}" for task in tasks)
        rows.append([row.label, f"`{row.short_command}`", *errors])
    note = f"Word errors in the first {first['sentences']:,} test sentences, or {first['words']:,} words."
    title = f"# `{experiment.corpus}`, order {experiment.order}: errors left by `lmkit restore`"
    return "\n".join([title, "", markdown_table(["model", "command", *tasks], rows, 2), note, ""])
