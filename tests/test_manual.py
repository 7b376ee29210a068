"""The commands of the README and the manual work, and their links lead somewhere.

A page's `sh` blocks run in order in one folder, and then its `python` blocks. `console` blocks need other
programs or large data, so only their lmkit commands' options are checked. `py` blocks are not run.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, write_short_samples

from lmkit.cli import cli
from lmkit.cli.compat import srilm
from scripts import write_commands

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Any failure in a pipeline counts, so `head` reads to the end, where it would break the pipe of `sort`.
_PREAMBLE = 'set -o pipefail; head() { command head "$@" && cat > /dev/null; }'
each_page = pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh") or blocks(p, "python")], ids=lambda p: p.name
)
def test_commands_run(page):
    write_short_samples(".")
    Path("bin").mkdir()
    environment = {**os.environ, "PATH": f"{Path('bin').absolute()}:{os.environ['PATH']}"}
    # Only Python gets the runtime of `make sanitize`, which stops GNU split for its own use of aligned_alloc.
    python = f"LD_PRELOAD={shlex.quote(environment.pop('LD_PRELOAD', ''))} exec {shlex.quote(sys.executable)}"
    commands = {"lmkit": "-m lmkit", "python": ""}
    for name in ("lmplz", "build_binary", "query", *srilm.PROGRAMS):  # as compat/ installs them
        commands[name] = f"-c 'from lmkit.__main__ import main; raise SystemExit(main(\"{name}\"))'"
    for name, command in commands.items():
        Path("bin", name).write_text(f'#!/bin/sh\n{python} {command} "$@"\n')
        Path("bin", name).chmod(0o755)
    Path("page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    script = "\n".join([_PREAMBLE, *blocks(page, "sh"), "python page.py"])
    done = subprocess.run(
        ["bash", "-ec", script], stdin=subprocess.DEVNULL, capture_output=True, env=environment
    )
    assert done.returncode == 0, done.stderr.decode()
    assert b"lmkit: error" not in done.stderr and b"Traceback" not in done.stderr, done.stderr.decode()


@each_page
def test_commands_and_targets_exist(page):
    text = "\n".join(blocks(page, "console")).replace("\\\n", " ")
    for name, rest in re.findall(r"(?:^|[$|&] )lmkit ([a-z][a-z-]*)([^|&#\n]*)", text, re.M):
        known = {flag for option in cli.get_command(None, name).params for flag in option.opts}
        assert set(re.findall(r" (--?[a-z][a-z-]*)", rest)) <= known
    rules = "".join(path.read_text() for path in [ROOT / "Makefile", *ROOT.glob("scripts/*/*.mk")])
    for target in re.findall(
        r"(?:^|\$ |`)make (?:-j ?\d* )?([a-z][a-z-]*)", page.read_text(encoding="utf-8"), re.M
    ):
        assert re.search(rf"^{target}:", rules, re.M), target


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert not [page for page in PAGES[1:] if f"({page.relative_to(ROOT)}" not in readme]


def test_the_command_reference_is_current():
    """Only the words are compared, since versions of click differ in their brackets and spaces."""
    written, current = write_commands.PAGE.read_text(encoding="utf-8"), write_commands.page()
    assert re.findall(r"\w+", written) == re.findall(r"\w+", current), "run `make docs`"
