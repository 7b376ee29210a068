"""What `lmkit info` prints without --json: a report on a terminal, and one line for each fact on a pipe."""

from collections.abc import Iterator
from typing import Any

from lmkit.cli import terminal

_METHODS = {
    "arpa": "read from an ARPA file",
    "class": "class n-grams",
    "ensemble": "gated ensemble",
    "hpy": "hierarchical Pitman-Yor",
    "hpyd": "Pitman-Yor with topics",
    "katz": "Katz back-off",
    "kn": "Kneser-Ney",
    "mix": "linear mixture",
    "mkn": "modified Kneser-Ney",
    "plre": "power low-rank ensemble",
    "wb": "Witten-Bell",
}
# The facts that the top of the report gives in words.
_IN_SUMMARY = {
    "kind",
    "order",
    "vocabulary",
    "ngrams",
    "chars",
    "unk",
    "method",
    "sentences",
    "words",
    "format_version",
}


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


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], (list, dict))


def facts(info: dict[str, Any]) -> Iterator[str]:
    """Yield a line for each fact. A list of lists or of records gets a numbered line for each."""
    width = max(map(len, info)) + 2
    # The list of topics is long, so it comes last.
    for key, value in sorted(info.items(), key=lambda item: item[0] == "topics"):
        label = key.replace("_", " ").ljust(width)
        if _is_table(value):
            show, digits = _topic if key == "topics" else _plain, len(str(len(value)))
            for number, row in enumerate(value, 1):
                yield f"{label if number == 1 else ' ' * width}{number:{digits}}: {show(row)}"
        else:
            yield label + _plain(value)


def _cell(value: Any) -> str:
    if type(value) is int:
        return f"{value:,}"
    return f"{value:.4g}" if isinstance(value, float) and abs(value) < 100 else _plain(value)


def _table(rows: list[Any]) -> Iterator[str]:
    """Yield numbered rows, under their keys if they are records."""
    keys = list(dict.fromkeys(key for row in rows if isinstance(row, dict) for key in row))
    cells = [["", *(key.replace("_", " ") for key in keys)]] if keys else []
    for number, row in enumerate(rows, 1):
        values = [row.get(key, "") for key in keys] if isinstance(row, dict) else row
        cells.append([str(number), *map(_cell, values if isinstance(values, list) else [values])])
    width = max(map(len, cells))
    cells = [row + [""] * (width - len(row)) for row in cells]
    sides = "".join(">" if cell[:1].isdigit() else "<" for cell in cells[-1])
    return (f"  {line}" for line in terminal.aligned(cells, sides))


def report(info: dict[str, Any], name: str, size: int | None) -> Iterator[str]:
    """Yield the lines of the report for people. `size` is that of the file, where it is known."""
    method = str(info.get("method"))
    what = "counts" if info["kind"] == "counts" else f"{info['kind']} model"
    tokens = "characters" if info["chars"] else "tokens"
    rows = [
        ["file", name + ("" if size is None else f", {terminal.file_size(size)}")],
        ["holds", f"{what} of order {info['order']}"],
        ["vocabulary", f"{info['vocabulary']:,} {tokens}, with {info['unk']} for unknown ones"],
        ["n-grams", f"{sum(info['ngrams']):,} ({' + '.join(map(_cell, info['ngrams']))})"],
    ]
    if "method" in info:
        rows.append(["method", _METHODS.get(method, method)])
    if "words" in info:
        rows.append(["text", f"{_cell(info['words'])} words in {_cell(info.get('sentences'))} sentences"])
    rest = {key.replace("_", " "): value for key, value in info.items() if key not in _IN_SUMMARY}
    rows += [[key, _cell(value)] for key, value in rest.items() if not _is_table(value)]
    if "format_version" in info:
        rows.append(["format", f"version {info['format_version']}"])
    yield from terminal.aligned(rows, "<<")
    for key, value in sorted(rest.items(), key=lambda item: item[0] == "topics"):
        if _is_table(value):
            yield from ("", key, *_table(value))
