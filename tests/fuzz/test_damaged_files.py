"""Binary files that are cut, altered, forged, newer, or replaced while they are open."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import refused, run
from hypothesis import given, settings
from hypothesis import strategies as st

import lmkit
from fuzz import damage, uses
from fuzz.specimens import CHECKPOINT, KINDS, LINES, TEXT, specimens, train, train_with_checkpoint
from fuzz.targets import damaged_file, use_file
from lmkit.storage.container import VERSION

pytestmark = pytest.mark.xdist_group("specimens")


def forged(kind, edit):
    """Write a trigram file in which `edit` has changed the header and the arrays."""
    header, arrays = next(f for f in map(damage.unpacked, specimens(kind)) if f[0]["order"] == 3)
    edit(header, arrays)
    Path("forged").write_bytes(damage.packed(header, arrays))
    return "forged"


@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_file_survives_mending_and_serves_every_use(kind):
    data = damage.packed(*damage.unpacked(specimens(kind)[0]))
    accepted, results = use_file(kind, data, data, thorough=True)
    assert accepted == (kind != "checkpoint")
    assert results >= (1 if kind in ("counts", "checkpoint") else 1 + len(uses.MODEL_USES))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "checkpoint"])
def test_a_sound_file_serves_every_command_that_applies(kind):
    Path("sound").write_bytes(specimens(kind)[0])
    commands = uses.COUNTS_COMMANDS if kind == "counts" else uses.MODEL_COMMANDS
    refused = set(uses.run_commands(uses.INFO + commands, "sound"))
    if kind != "counts" and lmkit.info("sound")["vocabulary"] > 100:
        refused.remove("prune {} --size 100")
    only_for = {"dump-arpa {} --adapt text": ["topic", "mixture"]}
    assert refused == {command for command in commands if kind not in only_for.get(command, [kind])}


@pytest.mark.parametrize("how", [damage.cut, damage.flipped, damage.mended])
@pytest.mark.parametrize("kind", KINDS)
def test_damage_is_noticed_or_harmless(kind, how):
    @settings(max_examples=40 if how is damage.mended else 10)
    @given(st.randoms(use_true_random=True))
    def check(rng):
        damaged_file(kind, how, rng.randbytes(64))

    check()


@pytest.mark.parametrize("kind", KINDS)
def test_a_newer_format_says_so(kind):
    newer = damage.sealed(b"whatever a later version puts here", b"", VERSION + 1)
    Path("newer").write_bytes(damage.packed(*damage.unpacked(specimens(kind)[0]), version=VERSION + 1))
    for use in (lmkit.load, lmkit.info, lmkit.verify, lmkit.train):
        for source in ("newer", io.BytesIO(newer)):
            with pytest.raises(lmkit.DataError, match=f"version {VERSION + 1} is newer .* upgrade lmkit"):
                use(source)


def test_a_new_kind_of_model_says_so():
    path = forged("backoff", lambda header, _: header.update(kind="neural"))
    assert "'neural' is new to this lmkit; upgrade it" in refused("info", path)


@pytest.mark.parametrize("value", [np.inf, np.nan, "\ud800", {"\ud800": 1}, damage.NESTED], ids=range(5))
def test_a_header_that_cannot_be_printed_is_refused(value):
    with pytest.raises(lmkit.DataError, match="forged: the file is damaged: its header is not plain JSON"):
        lmkit.info(forged("backoff", lambda header, _: header["training"].update(note=value)))


def test_the_record_of_training_may_be_any_json():
    path = forged("backoff", lambda header, _: header["training"].update(words="many"))
    run("quantize", path, "-o", "small.lm")
    assert lmkit.info("small.lm")["words"] == "many"


@pytest.mark.parametrize(
    ("kind", "use"), [("backoff", lambda path: lmkit.prune(path, size=99)), ("counts", train)]
)
def test_a_missing_suffix_is_refused(kind, use):
    def edit(header, arrays):
        arrays["word.3"][-1] = header["ngrams"][0] - 1

    path = forged(kind, edit)
    with pytest.raises(lmkit.DataError, match="lacks its suffix"):
        use(path)
    with pytest.raises(lmkit.DataError, match="forged: the file is damaged: an n-gram lacks its suffix"):
        lmkit.verify(path)


@pytest.mark.parametrize(
    ("name", "at", "value"),
    [("count.3", 5, 0), ("count.3", 5, 2**32 - 1), ("count.1", 3, 1), ("word.2", None, 1)],
)
def test_counts_that_no_text_could_give_are_refused(name, at, value):
    def edit(_, arrays):
        arrays[name][arrays["first_child.2"][4] if at is None else at] = value

    with pytest.raises(lmkit.DataError, match=r"forged: the file is damaged: the counts of the .-grams"):
        train(forged("counts", edit))


@pytest.mark.parametrize("value", [np.nan, -np.inf, 3e38])
@pytest.mark.parametrize(("kind", "name"), [("backoff", "log_backoff.1"), ("quantized", "log_probs.2")])
def test_logarithms_that_cannot_be_added_up_are_refused(kind, name, value):
    path = forged(kind, lambda _, arrays: np.put(arrays[name], 3, value))
    with pytest.raises(lmkit.DataError, match=r"forged: the file is damaged: .* out of range"):
        lmkit.mix([path, path])


@pytest.mark.parametrize("kind", ["backoff", "quantized", "lowrank", "topic"])
def test_signalling_nans_raise_no_warning_from_numpy(kind):
    def edit(_, arrays):
        for array in arrays.values():
            if array.dtype == np.float32:
                array[::2] = damage.SIGNALLING_NAN

    accepted, results = use_file(kind, Path(forged(kind, edit)).read_bytes(), thorough=True)
    assert not accepted and results


def test_a_checkpoint_with_a_signalling_nan_is_refused():
    header, arrays = damage.unpacked(specimens("checkpoint")[-1])
    arrays["chain.1.own_sums.3"][0] = damage.SIGNALLING_NAN
    CHECKPOINT.write_bytes(damage.packed(header, arrays))
    with pytest.raises(lmkit.DataError, match="the sums of the samples are out of range"):
        train_with_checkpoint("hpyd")


_READER = """
import sys, lmkit
model = lmkit.load("model.lm")
print(flush=True)
print(model.score(input()))
model.verify()
"""


def test_replacing_a_model_that_another_process_has_open_harms_neither():
    old, new = train(TEXT, order=5), train(TEXT[:3], order=1)
    old.save("model.lm")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _READER], **pipes) as reader:
        reader.stdout.readline()
        new.save("model.lm")
        answer = reader.communicate(LINES[0] + "\n", timeout=60)[0]
    assert reader.returncode == 0 and float(answer) == old.score(LINES[0]) != new.score(LINES[0])
    assert lmkit.load("model.lm").score(LINES[0]) == new.score(LINES[0])
    lmkit.verify("model.lm")
