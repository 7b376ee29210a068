"""The rows of models.txt."""

import re
from dataclasses import dataclass
from pathlib import Path

BASELINE = "mkn"


@dataclass(frozen=True)
class Row:
    name: str
    label: str
    command: str  # empty if the row scores another row's model

    @property
    def model(self) -> str:
        return self.name.partition(".")[0]

    @property
    def scoring(self) -> str:
        """Return "static", "cache" or nothing."""
        return self.name.partition(".")[2]

    @property
    def parts(self) -> list[str]:
        """Return the rows whose models the command reads."""
        return [name for name in re.findall(r"{(.*?)}", self.command) if name in ROWS]

    @property
    def short_command(self) -> str:
        """Return the command without its texts, and the flag that scoring takes."""
        command = re.sub(r" {train}| {valid}|[{}]", "", ROWS[self.model].command)
        return command + (f", eval --{self.scoring}" if self.scoring else "")


def _read() -> dict[str, Row]:
    lines = Path(__file__).with_name("models.txt").read_text(encoding="utf-8").splitlines()
    rows = (Row(*map(str.strip, line.split("|"))) for line in lines if line[:1].islower())
    return {row.name: row for row in rows}


ROWS = _read()
