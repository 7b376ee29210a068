"""The fuzzers' entry points. Each of TARGETS takes any bytes, and raises only where lmkit is at fault.

The first two bytes choose the options. Files are written to the current folder.
"""

import io
import json
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
from helpers import arpa_of, saved

import lmkit
from fuzz import damage, uses
from fuzz.damage import Choices
from fuzz.specimens import KENLM_FILES, KINDS, LINES, TEXT, sound_model, specimens, train
from lmkit._core.stepper import State, Stepper
from lmkit.corpus import blocks as decoding
from lmkit.runtime.limits import MAX_WORD_BYTES
from lmkit.storage.kinds import MAGIC

_FILE = Path("input")
WORDS = [
    *(b"<s>", b"</s>", b"<unk>", b"<UNK>", b"<space>", b"\xef\xbb\xbf", b"\xff\xfe", b"\r\n", b"\xc2\xa0"),
    *(b"\\data\\", b"\\end\\", b"ngram 4=1\n", b"\\4-grams:\n", b"-inf", b"1e30", b"-99", b"4294967296"),
]


@contextmanager
def _reading(data):
    """Put the input in _FILE, and yield eight flags and its encoding. Small blocks put seams into it."""
    choices = Choices(data)
    flags, how = choices.below(256), choices.below(256)
    encoding = ["utf-8", None, None, None, None, "latin-1", "utf-16", "shift_jis"][how % 8]
    block = [decoding.BLOCK_BYTES, 200, 64, max(7, len(data) // 8)][how // 8 % 4]
    if how // 32 == 7 and b"~" in choices.rest:  # The first ~ grows to nearly the longest word.
        choices.rest, block = choices.rest.replace(b"~", b"~" * (MAX_WORD_BYTES - 2), 1), 200 * block
    _FILE.write_bytes(choices.rest)
    with mock.patch.object(decoding, "BLOCK_BYTES", block):
        yield [bool(flags >> bit & 1) for bit in range(8)], encoding


def text(data):
    with _reading(data) as ((chars, keep_empty, alias, long, rare, bos, eos, export), encoding):
        uses.succeeds(uses.scores, sound_model(), _FILE, words=True, bos=bos, eos=eos, encoding=encoding)
        options = {"chars": chars, "keep_empty": keep_empty, "unk": "UNK" if alias else "<unk>"}
        model = train(_FILE, order=6 if long else 2, min_count=1 + rare, encoding=encoding, **options)
        assert uses.succeeds(model.verify)
        if export:
            assert uses.succeeds(lmkit.load, io.BytesIO(arpa_of(model)), threads=1)
        model.full_scores(data[2:], bos, eos)
        uses.json_scores(model, _FILE, with_text=True, encoding=encoding)


def arpa(data):
    with _reading(data) as ((chars, alias, *number), encoding):
        model = lmkit.load(_FILE, threads=1, chars=chars, unk="w1" if alias else None, encoding=encoding)
        model.full_scores(b" ".join(data.split()[-30:]))
        uses.succeeds(model.verify)
        assert uses.succeeds(lambda: arpa_of(lmkit.load(io.BytesIO(saved(model)), threads=1)))
        uses.MODEL_USES[sum(bit << i for i, bit in enumerate(number)) % len(uses.MODEL_USES)](model)


def counts(data):
    with _reading(data) as ((chars, alias, *thorough), encoding):
        options = {"counts": True, "chars": chars, "unk": "w1" if alias else "<unk>", "encoding": encoding}
        if all(thorough[1:]):
            uses.use_counts(_FILE, True, **options)
        else:
            model = train(_FILE, "kn" if thorough[0] else "mkn", **options)
            assert uses.succeeds(model.verify)


def records(data):
    with _reading(data) as ((nested, into, words, *_), encoding):
        options = {"field": "a.text" if nested else "text", "into": "lm" if into else None, "words": words}
        lines = list(filter(None, uses.scores(sound_model(), _FILE, encoding=encoding, **options)))
        if lines and not lines[0].startswith(b"{"):  # A changed line may be the header of a table.
            assert any(line.rstrip().endswith(b"oovs") for line in lines)
            return
        for line in lines:
            assert isinstance(json.loads(line.decode(errors="replace"), parse_int=len), dict)


def kenlm(data):
    """The first byte chooses one further use of the file."""
    choice, file = data[0] if data else 0, data[1:]
    # A mapped file is followed by the rest of its page, in which the sanitizer would notice no stray read.
    with mock.patch("lmkit.formats.kenlm.model.contents_of", lambda *_: np.frombuffer(file, np.uint8).copy()):
        model = lmkit.load(io.BytesIO(file[:64]), threads=1)
    model.full_scores(" ".join(LINES))
    stepper = Stepper(model._model.predictor.vocabulary, model._model.predictor.scorer)
    stepper.BeginSentenceWrite(state := State())
    for word in " ".join(LINES[:2]).split():
        stepper.BaseScore(state, word, state)
    model.distribution(LINES[0].split()[:3])
    uses.succeeds(model.verify)
    if choice < 4 * len(uses.MODEL_USES):
        uses.MODEL_USES[choice // 4](model)


def use_file(kind, data, sound=None, thorough=False):
    """Return whether a file passes verify, and how many uses give a result. `sound` is its original."""
    _FILE.unlink(missing_ok=True)  # An earlier model may still have it mapped.
    _FILE.write_bytes(data)
    accepted = uses.succeeds(lmkit.verify, _FILE, threads=1)
    if kind == "checkpoint":
        return accepted, uses.use_checkpoint(_FILE, damage.unpacked(sound)[0]["training"]["method"])
    return accepted, (uses.use_counts if kind == "counts" else uses.use_model)(_FILE, thorough)


def damaged_file(kind, how, data):
    """Damage a file of a kind, and return what use_file does."""
    choices = Choices(data)
    sound, thorough = choices.among(specimens(kind)), choices.below(16) == 15
    accepted, results = use_file(kind, how(sound, choices), sound, thorough)
    assert how is damage.mended or not accepted, "the damage went unnoticed"
    return accepted, results


def binary(data):
    """Take a whole file, whose checksums are mended, or else a recipe for damage."""
    if data.startswith(MAGIC):
        use_file("counts" if b'"counts"' in data else "model", damage.resealed(data))
    else:
        damaged_file(Choices(data).among(KINDS), damage.mended, data[1:])


def _allowing_refusal(parser):
    def target(data):
        uses.succeeds(parser, data)

    return target


def _with_options(samples):
    seeds = [bytes([flags, 8 * (flags % 4)]) + data for data in samples for flags in (0, 1, 14, 243, 252)]
    return [*seeds, b"\0\xf0" + samples[0].replace(b"w0", b"w~", 1)]


def seeds(name):
    """Return sound inputs for a target, from which a fuzzer starts."""
    short = TEXT[:3]
    if name == "text":
        odd = '\ufeff<s> é\u00a0語 <unk> UNK </s> 😀\r\n\n\0 "a\\\t<space> </s>\n' + "long" * 20
        return _with_options(["\n".join(LINES).encode(), odd.encode(), odd.encode("utf-16"), b"a\rb \xff\r"])
    if name == "arpa":
        files = [arpa_of(train(short[:2], order=order)) for order in (1, 2, 4)]
        gaps = b"\\data\\\nngram 1=2\nngram 2=0\nngram 3=1\n\\1-grams:\n-inf a -1e-2\n-.5 <UNK> +2\n"
        return _with_options([*files, gaps + b"\\3-grams:\n-1 a a <UNK>\n\\end\\\n"])
    if name == "counts":
        files = [saved(lmkit.count(short, order), text=True) for order in (1, 3)]
        return _with_options([*files, b"a b c d 4294967296\r\n<s> a\t0\n\nb </s> 7\n"])
    if name == "kenlm":
        return [bytes([255 - 60 * n]) + path.read_bytes() for path in KENLM_FILES for n in range(5)]
    if name == "records":
        return _with_options(
            [b'{"text": "w0 \\u00e9\\n\\ud800", "a": {"text": "w1"}, "n": [1.5e3, null]}\n\n']
        )
    tiny = [train(short), train(short, "plre"), lmkit.quantize(train(short), 4), lmkit.count(short)]
    return [
        *map(saved, tiny),
        *(bytes([k, n]) + bytes(range(40)) for k in range(len(KINDS)) for n in range(4)),
    ]


# A parser raises lmkit.Error for input that it refuses. To a fuzzer that is no fault.
PARSERS = {parser.__name__: parser for parser in (text, arpa, counts, records, kenlm)}
TARGETS = {**{name: _allowing_refusal(parser) for name, parser in PARSERS.items()}, "binary": binary}
