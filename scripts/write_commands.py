"""Write docs/commands.md from the commands' own help: `python -m scripts.write_commands`."""

import inspect
from collections.abc import Iterator
from pathlib import Path

import click

from lmkit.cli import cli
from lmkit.cli.help import JOBS, option_groups

PAGE = Path(__file__).parent.parent / "docs" / "commands.md"
_INTRODUCTION = """# Commands

This page is generated from the code by `make docs`; `lmkit COMMAND --help` prints the same text. The options
that several commands share are described once, [at the end](#shared-options).
"""

Row = tuple[str, str]


def _text(text: str) -> str:
    return text.replace("|", "\\|").replace("<", "&lt;").replace("*", "\\*").replace("$", "\\$")


def _table(rows: list[Row]) -> Iterator[str]:
    yield from ("| option | meaning |", "|---|---|")
    yield from ("| `{}` | {} |".format(flags.replace("|", "\\|"), _text(text)) for flags, text in rows)
    yield ""


def _section(name: str, command: click.Command, shared: set[Row]) -> Iterator[str]:
    context = click.Context(command, click.Context(cli, info_name="lmkit", **cli.context_settings), name)
    yield from (
        f"### `{name}`",
        "",
        f"    lmkit {name} {' '.join(command.collect_usage_pieces(context))}",
        "",
    )
    yield from (_text(inspect.cleandoc(command.help or "").replace("\b\n", "")), "")
    rows = _rows(name)
    if own := [row for row in rows if row not in shared]:
        yield from _table(own)
    flags = (next(word for word in row[0].split() if word.startswith("--")) for row in rows if row in shared)
    yield from ("Shared options: " + ", ".join(f"`{flag}`" for flag in flags) + ".", "")
    yield from ("```console", *map(str.strip, (command.epilog or "").splitlines()[2:]), "```", "")


def _command(name: str) -> click.Command:
    command = cli.get_command(click.Context(cli), name)
    assert command is not None
    return command


def _rows(name: str) -> list[Row]:
    command = _command(name)
    context = click.Context(command, click.Context(cli, **cli.context_settings))
    return [row for rows in option_groups(command, context).values() for row in rows]


def page() -> str:
    names: dict[str, list[str]] = {}
    for job, _, commands in JOBS:
        names.setdefault(job, []).extend(commands.split())
    rows = [row for listed in names.values() for name in listed for row in _rows(name)]
    # Where one flag has several descriptions, only the most common one is shared.
    commonest = {row[0]: row for row in sorted(rows, key=rows.count) if rows.count(row) > 2}
    lines = [_INTRODUCTION, "| job | commands |", "|---|---|"]
    lines += [f"| {job} | {', '.join(f'[`{n}`](#{n})' for n in listed)} |" for job, listed in names.items()]
    lines.append("")
    for job, listed in names.items():
        lines += [f"## {job}", ""]
        for name in listed:
            lines += _section(name, _command(name), set(commonest.values()))
    shared = sorted(commonest.values(), key=lambda row: row[0].partition("--")[2])
    return "\n".join([*lines, "## Shared options", "", *_table(shared)])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
