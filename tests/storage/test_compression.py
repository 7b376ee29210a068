"""A compressed file is read whole or refused, however it was cut, padded, joined or flipped."""

import errno
import io
import os
import random
from itertools import accumulate
from pathlib import Path

import pytest
from helpers import invoke, zipf_sentences

import lmkit
from lmkit.corpus.blocks import text_blocks
from lmkit.storage.compression import SUFFIXES, compression_module
from lmkit.storage.output import Output
from lmkit.storage.streams import open_stream


def packed(suffix, data):
    return bytes(Output("name" + suffix, io.BytesIO()).encode(data))


def text_of(data, name="piped"):
    """What a command would read, or None if it refuses the file."""
    file = io.BytesIO(data)
    file.name = name
    try:
        with open_stream(file) as stream:
            return b"".join(block.data for block in text_blocks(stream, None))
    except lmkit.DataError as error:
        assert str(error).startswith(f"{name}: ") and "\n" not in str(error)
        return None


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("seed", range(12))
def test_a_damaged_file_reads_whole_or_is_refused(suffix, seed):
    rng = random.Random(seed)
    texts = [
        "\n".join([*zipf_sentences(rng.choice([1, 5, 60]), seed=seed + i), ""]).encode() for i in range(3)
    ]
    del texts[rng.randint(1, 3) :]
    streams = [packed(suffix, text) for text in texts]
    whole, data = b"".join(texts), b"".join(streams)
    assert text_of(data) == whole
    assert text_of(b"".join(one + bytes(rng.choice([1, 4, 512, 140_000])) for one in streams)) == whole

    # A file that is cut exactly between two streams is a sound, shorter file.
    sound = dict(zip(accumulate(map(len, streams)), accumulate(texts), strict=True))
    starts = [0, *list(sound)[:-1]]
    places = {*rng.sample(range(len(data)), 20), *(start + i for start in starts for i in range(12))}
    for place in sorted(places | set(range(len(data) - 8, len(data)))):
        assert text_of(data[:place], "name" + suffix) == sound.get(place), place
        flipped = bytearray(data)
        flipped[place] ^= 1 << rng.randrange(8)
        assert text_of(bytes(flipped), "name" + suffix) in (whole, None), place

    other = packed(rng.choice([one for one in SUFFIXES if one != suffix]), b"more\n")
    for junk in (b"x", b"plain text\n", bytes(8) + b"x", other, streams[0][1:]):
        assert text_of(data + junk) is None
        assert text_of(data + junk + data) is None


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_large_and_empty_streams(suffix):
    text = b"the same line\n" * 200_000
    assert text_of(packed(suffix, b"") + packed(suffix, text) + packed(suffix, b"")) == text


def test_zstd_with_the_longest_window():
    zstd = compression_module("zstd")
    compressor = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
    assert text_of(compressor.compress(b"a b\n") + compressor.flush()) == b"a b\n"


@pytest.mark.parametrize("text", [b"B", b"BZ", b"(", b"(a/b)\n", b"BZh9 is a code\n", b""])
def test_short_text_is_not_taken_for_a_damaged_file(text):
    assert text_of(text) == text


def test_a_file_that_cannot_be_replaced_is_overwritten(monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))

    monkeypatch.setattr(os, "replace", busy)  # as for a bind-mounted file
    for old in (b"old", bytes(100_000)):
        Path("m.lm").write_bytes(old)
        lmkit.train(["a b"]).save("m.lm")
        assert lmkit.load("m.lm").vocabulary[3:] == ("a", "b") and os.listdir() == ["m.lm"]


@pytest.mark.parametrize("name", ["out.parquet", "out.zip", "out.npy", "out.lz4"])
def test_a_name_that_promises_another_format_is_refused(name, sample_model):
    Path("text").write_text("we must act\n")
    for command in (["train-mkn", "text"], ["eval", sample_model, "text"]):
        code, message = invoke(*command, "-o", name)
        assert code == 2 and "not in the format" in message and os.listdir() == ["text"]
