"""The scores as tables."""

from collections.abc import Iterable, Sequence
from typing import Any

from scripts.experiments.catalogue import BASELINE, ROWS
from scripts.experiments.experiment import DOCUMENT_LINES, Experiment, has_breaks

Score = dict[str, Any]  # as Experiment.score returns it


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> str:
    rule = "|" + "---|" * text_columns + "--:|" * (len(header) - text_columns)
    first, *rest = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    return "\n".join([first, rule, *rest, ""])


def _cells(score: Score) -> list[str]:
    row = ROWS[score["name"]]
    change = [
        f"{score['relative_difference']:+.1%}",
        "{:+.1%} to {:+.1%}".format(*score["relative_difference_interval"]),
    ]
    return [
        row.label,
        f"`{row.short_command}`",
        f"{score['perplexity']:.2f}",
        "{:.1f} to {:.1f}".format(*score["perplexity_interval"]),
        *(["", ""] if row.name == BASELINE else change),
        f"{score['cpu_seconds']:.1f}",
        f"{score['bytes'] / 1e6:.1f}",
    ]


def markdown(experiment: Experiment, scores: list[Score]) -> str:
    first = scores[0]
    notes = [
        f"{first['training_words']:,} training words. {first['words']:,} test words, of which "
        f"{first['oovs']:,} are unknown and scored as `<unk>`.",
        "The intervals are 95% ones, from a bootstrap over test sentences. That of the change from "
        f"`{ROWS[BASELINE].short_command}` is paired.",
    ]
    if not has_breaks(experiment.text("train")):
        notes.append(f"The training text has no breaks, so topics take {DOCUMENT_LINES} lines as a document.")
    if not has_breaks(experiment.text("test")):
        notes.append("The test text has no breaks, so topics and the cache follow it as one document.")
    header = ["model", "command", "perplexity", "interval", "change", "interval", "training (CPU s)", "MB"]
    title = f"# `{experiment.corpus}`, order {experiment.order}"
    return "\n".join([title, "", markdown_table(header, map(_cells, scores), 2), *notes, ""])


def _fields(score: Score) -> dict[str, str]:
    fields = {"name": score["name"], "command": ROWS[score["name"]].short_command}
    for name in ("perplexity", "relative_difference"):
        for end, value in zip(("", "_low", "_high"), (score[name], *score[f"{name}_interval"]), strict=True):
            fields[name + end] = f"{value:.6g}"
    for name in ("perplexity_without_oovs", "bits_per_token", "cache_weight", "cpu_seconds"):
        fields[name] = f"{score[name]:.6g}"
    return {**fields, "bytes": str(score["bytes"])}


def tsv(scores: list[Score]) -> str:
    rows = list(map(_fields, scores))
    return "".join("\t".join(cells) + "\n" for cells in (rows[0], *(row.values() for row in rows)))


def across(corpora: dict[str, dict[str, Score]]) -> str:
    """Return one table of the rows that all corpora have: perplexity, and its change from the baseline."""

    def cell(score: Score) -> str:
        change = "" if score["name"] == BASELINE else f" ({score['relative_difference']:+.1%})"
        return f"{score['perplexity']:.1f}{change}"

    rows = (
        [f"`{row.short_command}`", *(cell(scores[name]) for scores in corpora.values())]
        for name, row in ROWS.items()
        if all(name in scores for scores in corpora.values())
    )
    return markdown_table(["model", *corpora], rows, 1)
