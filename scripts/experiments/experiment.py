"""The folder of one corpus and order, and how its models are trained and scored."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lmkit
from lmkit.api.comparing import against_baseline
from lmkit.cli import cli
from lmkit.storage.output import open_output
from scripts.experiments.catalogue import BASELINE, ROWS, Row

DOCUMENT_LINES = 30  # of the topic model's documents, where the text has no breaks


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open_output(path) as output:
        output.write(text.encode())


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def has_breaks(text: Path) -> bool:
    """Return whether a blank line stands between two sentences."""
    started = ended = False
    with text.open("rb") as lines:
        for line in lines:
            if line.isspace():
                ended = started
            elif ended:
                return True
            else:
                started = True
    return False


@dataclass(frozen=True)
class Experiment:
    folder: Path
    order: int

    @property
    def corpus(self) -> str:
        return self.folder.name.rpartition("-")[0]

    def text(self, split: str) -> Path:
        return self.folder / "text" / f"{split}.txt"

    def model(self, name: str) -> Path:
        return self.folder / "models" / f"{name}.lm"

    def run(self, row: Row, train: Path, output: Path, *flags: str) -> None:
        """Run a row's command in this process."""
        files = {"train": train, "valid": self.text("valid"), **{x: self.model(x) for x in row.parts}}
        words = [word.format_map(files) for word in row.command.split()]
        if words[0].startswith("train-"):
            words += ["--order", str(self.order)]
        if words[0] == "train-hpyd" and not has_breaks(train):
            words += ["--document-lines", str(DOCUMENT_LINES)]
        with cli.make_context("lmkit", [*words, *flags, "--quiet", "--output", str(output)]) as context:
            cli.invoke(context)

    def train(self, row: Row) -> None:
        """The model appears last, so that it never lacks the record of its time."""
        model = self.model(row.name)
        model.parent.mkdir(exist_ok=True)
        partial, start = model.with_suffix(".partial"), time.process_time()
        self.run(row, self.text("train"), partial)
        write_json(model.with_suffix(".json"), {"cpu_seconds": time.process_time() - start})
        partial.replace(model)

    def _cpu_seconds(self, name: str) -> float:
        own = read_json(self.model(name).with_suffix(".json"))["cpu_seconds"]
        return own + sum(map(self._cpu_seconds, ROWS[name].parts))

    def score(self, row: Row) -> dict[str, Any]:
        """Return a row's figures on the test text. The cache's weight is fitted on the validation text."""
        model, baseline = lmkit.load(self.model(row.model)), lmkit.load(self.model(BASELINE))
        valid = self.text("valid") if row.scoring == "cache" else None
        comparison, cache = against_baseline(
            model, baseline, valid, self.text("test"), row.scoring == "static"
        )
        return {
            "name": row.name,
            **comparison.to_dict(),
            "cache_weight": cache,
            "cpu_seconds": self._cpu_seconds(row.model),
            "bytes": self.model(row.model).stat().st_size,
            "training_words": baseline.info()["words"],
        }
