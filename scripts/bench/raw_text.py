"""Raw documents and a SentencePiece model, made from a tokenised corpus."""

import json
import os
import random
import re
import sys
import zlib
from collections.abc import Iterator
from importlib import import_module
from itertools import cycle, islice
from pathlib import Path

_DOCUMENT_BYTES = (500, 8000)


def _cased(word: str) -> str:
    return word.capitalize() if len(word) > 4 and zlib.crc32(word.encode()) % 4 == 0 else word


def documents(text: Path) -> Iterator[str]:
    """Yield runs of lines with capitals, attached punctuation and paragraphs, round and round.

    That gives the text about as many different words as it had before it was tokenised.
    """
    rng = random.Random(1)
    lines = cycle(filter(None, text.read_text("utf-8", "replace").split("\n")))
    while True:
        parts: list[str] = []
        size, wanted = 0, rng.randint(*_DOCUMENT_BYTES)
        while size < wanted:
            line = next(lines)
            if rng.random() < 0.2:
                line = " ".join(map(_cased, line.split()))
            parts += (line[:1].upper(), line[1:], "\n" if rng.random() < 0.25 else " ")
            size += len(line)
        joined = re.sub(r" (?=[.,;:?!)\]])|(?<=[(\[]) ", "", "".join(parts))
        yield joined.replace(" - ", "-").replace(" ' ", "\u2019").replace(" -- ", "\u2014")


def write_json_lines(text: Path, sizes: dict[Path, int]) -> None:
    """Write files of about so many bytes, each of which starts with the smaller ones."""
    records: list[bytes] = []
    size, source = 0, documents(text)
    for path, wanted in sorted(sizes.items(), key=lambda item: item[1]):
        while size < wanted:
            record = {"id": len(records), "text": next(source), "meta": {"source": text.name}}
            records.append(json.dumps(record, ensure_ascii=False).encode() + b"\n")
            size += len(records[-1])
        path.write_bytes(b"".join(records))


def train_pieces(lines: list[str], path: Path, size: int) -> None:
    """Train a unigram model on up to 40,000 lines from all over."""
    with open(path, "wb") as file:
        import_module("sentencepiece").SentencePieceTrainer.train(
            sentence_iterator=islice(lines, 0, None, len(lines) // 40_000 + 1),
            model_writer=file,
            vocab_size=size,
            hard_vocab_limit=False,
            num_threads=1,
            minloglevel=2,
        )


def datatrove(*files: Path) -> list[str]:
    """Return the command that scores with datatrove. DATATROVE_PYTHON names a Python that has it."""
    script = Path(__file__).with_name("datatrove_scores.py")
    return [os.environ.get("DATATROVE_PYTHON", sys.executable), str(script), *map(str, files)]
