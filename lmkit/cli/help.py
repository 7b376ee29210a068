"""How --help is laid out: the commands by job, and a command's options by subject."""

import re

import click

from lmkit.corpus.options import flags

# Each job, a module of lmkit.cli.commands, and its commands with the most used first.
JOBS = [
    ("Train a model", "training", "train-mkn train-ensemble train-plre train-hpy train-hpyd train-class"),
    ("Train a model", "training", "train-kn train-wb train-katz count"),
    ("Score and filter text", "scoring", "eval score tokenize"),
    ("Score and filter text", "filtering", "filter select"),
    ("Decode, restore and generate", "decoding", "decode rescore"),
    ("Decode, restore and generate", "restoring", "restore"),
    ("Decode, restore and generate", "generating", "predict sample"),
    ("Convert, shrink and combine models", "converting", "dump-arpa dump-kenlm load-arpa prune quantize mix"),
    ("Look inside", "inspecting", "info explain top compare verify"),
    ("Set up", "inspecting", "completion"),
]
# The options that many commands share. All others are a command's own, and come first.
_SUBJECTS = {
    "Vocabulary": "--vocab --min-count --max-vocab --unk --spell",
    "Following the document": "--follow --static --cache --cache-weight --against-cache-weight --history",
    "Reading text": " ".join(["--chars", "--counts", *("--" + name.replace("_", "-") for name in flags())]),
    "Resources": "--threads --memory --temp-dir --cluster",
    "General": "--seed --quiet --version --help",
}
_RANGE = re.compile(r"(; )?(-?[0-9.]+<=?)?x[<>]=?-?[0-9.]+")


def _subject(option: click.Option) -> str:
    if option.name == "valid" and "--cache" in (option.help or ""):  # Elsewhere --valid tunes the model.
        return "Following the document"
    found = (title for title, names in _SUBJECTS.items() if set(option.opts) & set(names.split()))
    return next(found, "Options")


def option_groups(command: click.Command, context: click.Context) -> dict[str, list[tuple[str, str]]]:
    """Return each subject's options as (flags, help). The ranges are left to the error messages."""
    groups: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Options", *_SUBJECTS)}
    for option in command.get_params(context):
        if isinstance(option, click.Option) and (record := option.get_help_record(context)) is not None:
            spelling, text = record
            sentence, bracket, notes = text.rpartition("  [")
            if bracket:
                notes = re.sub(r"default: \((.*)\)", r"default: \1", _RANGE.sub("", notes)).lstrip("; ")
                text = sentence if notes == "]" else f"{sentence} [{notes}"
            groups[_subject(option)].append((spelling, text))
    return {title: rows for title, rows in groups.items() if rows}


def write_sections(formatter: click.HelpFormatter, sections: dict[str, list[tuple[str, str]]]) -> None:
    """Write lists of terms whose descriptions all start in one column."""
    width = min(max(len(term) for rows in sections.values() for term, _ in rows), 24)
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl([(term.ljust(width), text) for term, text in rows], col_max=width)
