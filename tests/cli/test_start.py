"""A command starts quickly because it imports only what it uses."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

ON_USE = {
    "fractions",
    "lmkit.api.stepper",
    "lmkit.formats.arpa_writer",
    "lmkit.formats.text_counts",
    "lmkit.scoring.explain",
    "lmkit.scoring.output",
    "lmkit.corpus.wordlist",
    "lmkit.transforms",
}
PROGRAM = """
import sys
from lmkit.cli import run
assert run(["train-mkn", "start.txt", "-o", "start.lm"]) == (0, None)
assert run(["eval", "start.lm", "start.txt", "-o", "report.txt"]) == (0, None)
print(*sys.modules)
"""


def test_training_and_evaluating_leave_other_features_unloaded(tmp_path: Path):
    (tmp_path / "start.txt").write_text("a b c\nb c a\n")
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(map(find_spec, ON_USE))
    assert not ON_USE & set(done.stdout.split())
