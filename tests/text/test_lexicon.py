"""The vocabulary's hash table, which is part of the file format."""

import numpy as np
import pytest
from fuzz.damage import unpacked
from helpers import saved

import lmkit
from lmkit._core.lexicon import Splitter
from lmkit.text.special import MARKS, NO_WORD, lexicon_of
from lmkit.text.vocabulary import growing_lexicon

GOLDEN, MIXER = 0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93
ORDINARY = [b"w%d" % i * (1 + i % 9) for i in range(500)]
# These eight bytes make the first product of the hash zero, whatever the next eight are.
COLLIDING = [(0x9E3779B97F4A7CC0).to_bytes(8, "little") + b"%d" % i for i in range(1300)]


def fold(a, b):
    high, low = divmod(a * b, 2**64)
    return high ^ low


def probes(word):
    """Yield the slots of a search, before they are cut to the table's size."""
    parts = [int.from_bytes(word[i : i + 8], "little") for i in range(0, len(word), 8)]
    first = fold(parts[0] ^ 0x9E3779B97F4A7CC0, sum(parts[1:2]) ^ 0xD6E8FEB86659FDC1)
    for part in parts[2:]:
        first = fold(first ^ part, GOLDEN)
    yield from range(fold(first, MIXER), fold(first, MIXER) + 1024)
    for probe in range(1024, 2048):
        far = fold(probe, GOLDEN)
        for part in parts:
            far = fold(fold(far ^ part, MIXER), GOLDEN)
        yield far


@pytest.mark.parametrize("words", [ORDINARY, COLLIDING], ids=["ordinary", "colliding"])
def test_words_lie_where_the_format_says(words):
    slots = lexicon_of(words).arrays()[2].tolist()
    expected = [NO_WORD] * len(slots)
    for number, word in enumerate(words):
        expected[next(at for at in probes(word) if expected[at % len(slots)] == NO_WORD) % len(slots)] = (
            number
        )
    assert slots == expected


def test_words_that_share_a_hash_are_scattered_and_found():
    assert len({next(probes(word)) for word in COLLIDING}) == 1
    model = lmkit.train([b" ".join(COLLIDING[1:])], order=2)
    model.save("model.lm")
    lmkit.verify("model.lm")
    assert len(model.vocabulary) == len(MARKS) + len(COLLIDING) - 1
    assert lmkit.load("model.lm").evaluate([b" ".join(COLLIDING)]).oovs == 1
    assert NO_WORD in unpacked(saved(model))[1]["vocabulary.slots"][1024:1100]  # The hash is 0.


def test_a_long_text_gets_the_ids_that_its_lines_get():
    """A long text takes a shortcut, whose keys are the first 12 bytes of a word."""
    stems = [("é" * 9 + str(i))[-size:] for i in range(1500) for size in (4, 6, 7, 8, 9)]
    words = [stem + "x" * extra for stem in stems for extra in (0, 1)]
    lexicon = growing_lexicon()
    Splitter(lexicon, False, b"<unk>").split(" ".join(words[::3] + words[1::3]).encode())
    splitter = Splitter(lexicon.compact(), False, b"<unk>")
    lines = [" ".join(words[i : i + 100]).encode() + b"\n" for i in range(0, len(words), 100)] * 2
    assert len(b"".join(lines)) > 1 << 18
    expected = np.concatenate([splitter.split(line)[0] for line in lines])
    assert 0 < np.count_nonzero(expected == 0) < len(expected) / 2
    assert np.array_equal(splitter.split(b"".join(lines))[0], expected)
