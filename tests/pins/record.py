"""Write v1.0/ with the Python of an installed release 1.0 (commit 9ef63df), and KenLM's lmplz.

    cd tests && RELEASE/bin/python -m pins.record KENLM/bin/lmplz

Run it only to pin something more. What is recorded already must not change.
"""

import gzip
import json
import os
import pickle
import subprocess
import sys
import tempfile

import lmkit
from lmkit import kenlm
from pins import observe


def _write(name, data):
    (observe.RECORDED / name).write_bytes(gzip.compress(data, mtime=0) if name.endswith(".gz") else data)


def _write_json(name, tables):
    """Write a dictionary of dictionaries with one line for each inner entry."""
    parts = (
        json.dumps(key) + ": {\n" + ",\n".join(f" {json.dumps({k: v})[1:-1]}" for k, v in table.items()) + "}"
        for key, table in tables.items()
    )
    _write(name, ("{" + ",\n".join(parts) + "}\n").encode())


def _results(model):
    """The objects other than models that a user can pickle."""
    stand_in, start, state = kenlm.Model("backoff.lm"), kenlm.State(), kenlm.State()
    stand_in.BeginSentenceWrite(start)
    return {
        "evaluation": model.evaluate(observe.TEST, interval=True, resamples=100),
        "comparison": model.compare(model, observe.TEST, other_cache=True, resamples=100),
        "full score": stand_in.BaseFullScore(start, "the", state),
        "state": state,
        "config": kenlm.Config(kenlm.LoadMethod.LAZY),
        "errors": [kind("why") for kind in (lmkit.DataError, lmkit.FileError, lmkit.UsageError)],
    }


def main(lmplz):
    assert lmkit.__version__ == "1.0.0" and "site-packages" in lmkit.__file__, "install release 1.0"
    models = {kind: make() for kind, make in observe.KINDS.items()}
    for kind, model in models.items():
        model.save(f"{kind}.lm")
    _write("models.pickle.gz", pickle.dumps(models, 4))
    _write("results.pickle.gz", pickle.dumps(_results(models["backoff"]), 4))
    _write_json("scores.json", {kind: observe.scores(f"{kind}.lm") for kind in models})
    _write_json("outputs.json", {kind: observe.outputs(f"{kind}.lm") for kind in models})
    _write_json("flags.json", observe.flags())
    _write_json("signatures.json", {"signatures": observe.signatures()})
    files = {
        "machine": {"arithmetic": observe.arithmetic()},
        "hashes": {name: observe.hashes(name) for name in observe.FILES},
        "quality": {name: observe.quality(name) for name in observe.FILES if not name.startswith("counts")},
    }
    _write_json("files.json", files)
    text = "".join(line + "\n" for line in observe.LMPLZ_TEXT).encode()
    for name, flags in (("lmplz", []), ("lmplz-pruned", ["--prune", "0", "1"])):
        command = [lmplz, "-o", "3", "-S", "50M", "-T", ".", *flags]
        _write(f"{name}.arpa.gz", subprocess.run(command, input=text, capture_output=True, check=True).stdout)


if __name__ == "__main__":
    program = os.path.abspath(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(program)
