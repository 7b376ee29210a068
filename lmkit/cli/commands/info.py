from collections.abc import Iterator
from typing import Any

import click

import lmkit
from lmkit.cli import options, running


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return "  ".join(f"{key} {_plain(item)}" for key, item in value.items())
    if isinstance(value, list):
        return " ".join(map(_plain, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _topic(row: Any) -> str:
    if not (isinstance(row, dict) and isinstance(row.get("share"), float) and "words" in row):
        return _plain(row)
    return f"{row['share']:6.1%}  {_plain(row['words'])}"


def _report(info: dict[str, Any]) -> Iterator[str]:
    """A line for each fact. A list of lists or of records gets a numbered line for each."""
    width = max(map(len, info)) + 2
    for key, value in sorted(info.items(), key=lambda item: item[0] == "topics"):  # That long list is last.
        label = key.replace("_", " ").ljust(width)
        if isinstance(value, list) and value and isinstance(value[0], (list, dict)):
            show, digits = _topic if key == "topics" else _plain, len(str(len(value)))
            for number, row in enumerate(value, 1):
                yield f"{label if number == 1 else ' ' * width}{number:{digits}}: {show(row)}"
        else:
            yield label + _plain(value)


@click.command("info", epilog=options.example("lmkit info model.lm --json"))
@click.argument("file", type=options.FILE)
@options.output
@click.option("--json", "as_json", is_flag=True, help="Write one JSON object.")
@options.common()
def command(file: str, output: str, as_json: bool, threads: int | None) -> None:
    """Describe a model or a counts file."""
    with running.opened(output, [file]) as target:
        info = lmkit.info(file, threads=threads)
        if as_json:
            running.write_json(target, info)
        else:
            running.write_lines(target, _report(info))
