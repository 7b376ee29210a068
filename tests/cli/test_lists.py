"""Options that take several numbers, and help that differs among the trainers."""

from pathlib import Path
from unittest import mock

import pytest
from helpers import invoke


@pytest.mark.parametrize("form", ["{0} 1,2", "{0} 1 2", "{0}=1 2", "{0} 1, 2", "{0} 1 {0} 2"])
@pytest.mark.parametrize(
    "use",
    [
        "train-plre power",
        "train-plre rank",
        "train-hpy discount",
        "train-hpyd strength",
        "train-kn prune",
        "mix weights",
    ],
)
def test_every_list_is_written_alike(use, form):
    command, name = use.split()
    Path("a.txt").touch()
    with mock.patch(
        "lmkit.mix" if command == "mix" else "lmkit.train", side_effect=BrokenPipeError
    ) as called:
        invoke(command, *form.format(f"--{name}").split(), "a.txt", "-o", "out")
    assert called.call_args.kwargs[name] == [1, 2] and list(called.call_args.args[0]) == ["a.txt"]


@pytest.mark.parametrize("method", ["mkn", "hpy", "hpyd", "plre"])
def test_help_offers_only_what_the_trainer_does(method, capsys):
    invoke(f"train-{method}", "--help")
    text = " ".join(capsys.readouterr().out.split())
    assert ("--counts" in text) == (method != "hpyd")
    assert ("does not fit goes to disk" in text) == (method in ("mkn", "plre"))
