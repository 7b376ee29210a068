"""A corpus folder, unpacked so that no timing includes decompression."""

from dataclasses import dataclass
from pathlib import Path

import click

from lmkit.corpus.blocks import read_blocks
from lmkit.storage.streams import open_stream

SPLITS = ("train", "valid", "test")


@dataclass(frozen=True)
class Corpus:
    """The plain files are as KenLM needs them: no blank lines, and <unk> respelt."""

    name: str
    train: Path
    valid: Path
    test: Path
    plain_train: Path
    plain_valid: Path
    plain_test: Path


def find_split(folder: Path, split: str) -> Path:
    found = sorted(folder.glob(f"{split}.txt*"))
    if not found:
        raise click.ClickException(f"{folder}: there is no {split}.txt, plain or compressed")
    return found[0]


def unpack(folder: Path, scratch: Path) -> Corpus:
    paths = [scratch / f"{split}{form}.txt" for form in ("", ".plain") for split in SPLITS]
    for split, whole_path, plain_path in zip(SPLITS, paths, paths[len(SPLITS) :], strict=False):
        source = find_split(folder, split)
        with open_stream(source) as stream, whole_path.open("wb") as whole, plain_path.open("wb") as plain:
            for block in read_blocks(stream):
                whole.write(block.data)
                lines = block.data.replace(b"<unk>", b"<unknown>").split(b"\n")
                plain.write(b"".join(line + b"\n" for line in lines if line.strip()))
    return Corpus(folder.resolve().name, *paths)


def first_words(source: Path, words: int, target: Path) -> int:
    """Copy whole lines until they hold this many words, and return how many they do."""
    copied = 0
    with source.open("rb") as lines, target.open("wb") as out:
        for line in lines:
            if copied >= words:
                break
            out.write(line)
            copied += len(line.split())
    return copied
