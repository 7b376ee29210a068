"""What all commands share."""

import json
import subprocess
import sys
from pathlib import Path
from unittest import mock

import click
import numpy as np
import pytest
from helpers import SAMPLES, invoke, run, saved

import lmkit
from lmkit.cli import cli
from lmkit.estimators.methods import METHODS

COMMANDS = {name: cli.get_command(None, name) for name in cli.list_commands(None)}
TRAINERS = ["count", "top", *(f"train-{method}" for method in METHODS)]
# How each command that takes a model is called.
MODEL_USES = {
    "eval": ["text.txt"],
    "score": ["text.txt"],
    "filter": ["text.txt", "--max-perplexity", "1000"],
    "predict": ["a"],
    "explain": ["a"],
    "sample": [],
    "decode": ["speech.npz"],
    "rescore": ["nbest.tsv"],
    "restore": ["text.txt", "--spaces"],
    "dump-arpa": [],
    "dump-kenlm": [],
    "load-arpa": ["-o", "out"],
    "prune": ["--threshold", "1e-6", "-o", "out"],
    "mix": ["model.lm", "--weights", "0.5,0.5", "-o", "out"],
    "quantize": ["-o", "out"],
    "info": [],
    "verify": [],
}
# How each command that takes only text is called.
TEXT_USES = {
    "compare": [SAMPLES / "valid.txt", "--methods", "mkn"],
    "select": ["text.txt", "--domain", "text.txt", "--keep", "50%"],
    "tokenize": ["text.txt"],
    **{name: ["text.txt", "-o", "out"] for name in TRAINERS},
}


@pytest.fixture
def files():
    Path("text.txt").write_text("a b\n\nb c\n")
    lmkit.train("text.txt").save("model.lm")
    lmkit.train("text.txt").save("model.arpa")
    lmkit.count("text.txt").save("text.counts")
    np.savez("speech.npz", logprobs=-np.ones((2, 5)), labels=["", " ", "a", "b", "c"])
    Path("nbest.tsv").write_text("0\t-1\ta b\n")
    Path("kenlm.bin").write_bytes(b"mmap lm http://kheafield.com/code format version 5\n\0" + bytes(100))


def test_every_command_is_covered_here():
    assert set(COMMANDS) == {*TEXT_USES, *MODEL_USES, "completion"}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_explains_each_option(name):
    command = COMMANDS[name]
    text = command.get_help(click.Context(command, info_name=name))
    assert "Example:" in text and f"lmkit {name}" in text and "--version" in text
    assert all(option.help for option in command.params if isinstance(option, click.Option))


def test_help_imports_no_numpy():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "lmkit", "--help"], capture_output=True)
    assert done.returncode == 0 and b"train-mkn" in done.stdout
    assert b" click" in done.stderr and b"numpy" not in done.stderr and b"tqdm" not in done.stderr


def test_version():
    assert run("--version").stdout.decode() == f"lmkit {lmkit.__version__}\n"


def test_a_pipeline_gives_what_the_library_gives():
    counts = run("count", "-q", "-n", 2, stdin=(SAMPLES / "valid.txt").read_bytes())
    model = run("train-kn", "--discount", 0.7, stdin=counts.stdout)
    assert counts.stderr == b"" and b"n-grams by order" in model.stderr
    assert model.stdout == saved(lmkit.train(SAMPLES / "valid.txt", "kn", 2, discount=0.7))
    info = json.loads(run("info", "-", "--json", stdin=model.stdout).stdout)
    assert (info["kind"], info["order"], info["vocabulary"]) == ("backoff", 2, info["ngrams"][0])


def test_prune_is_typed_as_for_lmplz():
    spaced = run("train-mkn", "--prune", 0, 0, 1, SAMPLES / "valid.txt")
    assert spaced.stdout == saved(lmkit.train(SAMPLES / "valid.txt", prune=[0, 0, 1]))
    assert b"kept" in spaced.stderr and b" of " in spaced.stderr


@pytest.mark.parametrize(
    ("args", "hint"),
    [
        ("train-mkn -o 5", "-n 5"),
        ("train-mkn --prune 011 -o x", "--prune 0 1 1"),
        ("train-mkn --prune 0 2 1 -o x", "0 1 2"),
        ("train-mkn --prune 0 0 0 1 -n 3 -o x", "4 pruning thresholds"),
        ("train-mkn -n 65 -o x", "64"),
        ("train-kn --discount 1.5 -o x", "at most 1"),
        ("train-mkn --valid - -o x", "only once"),
        ("train-mkn text --arpa out.arpa", "-o out.arpa"),
        ("train-mkn -order 5", "--order"),
        ("train-mkn -order=5", "--order"),
        ("train", "train-mkn"),
        ("evl", "eval"),
    ],
)
def test_a_wrong_call_gets_a_hint(args, hint):
    code, message = invoke(*args.split())
    assert code == 2 and hint in message


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("train-mkn text.txt -n 3 --prune 0 0 1 1", "4 pruning thresholds"),
        ("train-hpy text.txt --checkpoint model.lm", "not a checkpoint"),
        ("score model.arpa text.txt --into lm", "add --field"),
        ("eval model.arpa missing.txt", "missing.txt: cannot read"),
    ],
)
def test_a_mistake_shows_before_the_work(args, cause, files):
    with mock.patch("lmkit.load") as load, mock.patch("lmkit.estimators.training.collect") as collect:
        assert cause in invoke(*args.split(), "-o", "out")[1]
    assert not load.called and not collect.called


def test_a_warning_is_one_line_whatever_the_name():
    Path("a\nb").write_bytes(b"caf\xe9\n")
    (line,) = run("count", "-q", "a\nb", "--encoding", "utf-8").stderr.splitlines()
    assert line.startswith(b"lmkit: warning: a\\nb:1: ")


def file_options():
    for name, command in COMMANDS.items():
        for option in command.params:
            written = option.name in ("output", "plot", "temp_dir", "trace", "checkpoint")
            if isinstance(option, click.Option) and isinstance(option.type, click.Path) and not written:
                yield pytest.param(name, option.opts[-1], id=f"{name}{option.opts[-1]}")


@pytest.mark.parametrize(("name", "flag"), list(file_options()))
def test_no_file_that_an_option_names_is_overwritten(name, flag, files):
    Path("precious").write_text("a b\n")
    args = TEXT_USES[name] if name in TEXT_USES else ["model.lm", *MODEL_USES[name]]
    cache = ["--cache"] * (flag == "--valid" and name in ("eval", "score", "filter", "predict", "explain"))
    for given in {"-o", flag} & set(args):
        args = args[: args.index(given)] + args[args.index(given) + 2 :]
    code, message = invoke(name, *args, *cache, flag, "precious", "-o", "precious")
    assert code == 2 and "also an input" in message
    assert Path("precious").read_text() == "a b\n"


def test_a_name_that_suggests_a_kenlm_binary_gets_a_hint(files):
    assert b"dump-kenlm" in run("train-wb", "text.txt", "-o", "model.kenlm").stderr
    assert lmkit.info("model.kenlm")["kind"] == "backoff"


def numeric_options():
    for name, command in COMMANDS.items():
        for option in command.params:
            if isinstance(option.type, (click.types.IntParamType, click.types.FloatParamType)):
                yield pytest.param(name, option, id=f"{name}{option.opts[-1]}")


@pytest.mark.parametrize(("name", "option"), list(numeric_options()))
def test_numbers_out_of_range_are_refused(name, option, files):
    args = TEXT_USES[name] if name in TEXT_USES else ["model.lm", *MODEL_USES[name]]
    signed = option.name in ("beta", "hotword_weight", "unk_score_offset")
    for value in ("-1e9" if signed else "-5", "nan", "inf", "1" + "0" * 30):
        if value[0] == "1" and (
            option.name == "count" or isinstance(option.type, click.types.FloatParamType)
        ):
            continue  # `sample` may go on for ever.
        code, message = invoke(name, *args, option.opts[-1], value)
        assert code == 2 or (code == 0 and value[0] == "1"), (value, message)


@pytest.mark.parametrize("name", ["compare", "select", "tokenize"])
def test_the_calls_that_take_text_are_right_without_a_wrong_number(name, files):
    assert invoke(name, *TEXT_USES[name]) == (0, None)


@pytest.mark.parametrize("name", TRAINERS)
def test_a_model_is_no_training_text(name, files):
    for path, kind in {"model.lm": "a model", "model.arpa": "an ARPA model", "kenlm.bin": "KenLM"}.items():
        code, message = invoke(name, path, "-o", "out")
        assert code == 1 and message.startswith(f"error: {path}: ") and kind in message
    assert invoke(name, "missing.txt", "-o", "out") == (
        1,
        "error: missing.txt: cannot read: No such file or directory; check the path",
    )
    assert not Path("out").exists()


@pytest.mark.parametrize("name", MODEL_USES)
def test_only_a_model_is_a_model(name, files):
    wrong = {
        "text.txt": "this is text",
        "kenlm.bin": "KenLM file is damaged",
        ".": "directory",
        "/dev/null": "empty",
    }
    if name not in ("info", "verify"):
        wrong["text.counts"] = "these are counts"
    for path, kind in wrong.items():
        code, message = invoke(name, path, *MODEL_USES[name])
        assert code == 1 and message.startswith(f"error: {path}: ") and kind in message
    assert invoke(name, "model.arpa", *MODEL_USES[name])[0] == 0


@pytest.mark.parametrize("name", ["eval", "score"])
def test_a_model_is_no_test_text(name, files):
    for path in ("model.lm", "model.arpa", "text.counts"):
        code, message = invoke(name, "model.lm", path)
        assert code == 1 and f"{path}: " in message and "where text is expected" in message


def test_bash_completes_commands_and_options(tmp_path):
    Path("lmkit").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m lmkit "$@"\n')
    Path("lmkit").chmod(0o755)
    script = """PATH=.:$PATH; eval "$(lmkit completion bash)"
    COMP_WORDS=(lmkit train-mk); COMP_CWORD=1; _lmkit_completion lmkit
    COMP_WORDS=(lmkit train-mkn --pru); COMP_CWORD=2; _lmkit_completion lmkit; echo "${COMPREPLY[*]}" """
    assert subprocess.run(["bash", "-c", script], capture_output=True).stdout == b"train-mkn --prune\n"
