"""What a user can see of lmkit, as JSON values. This runs under release 1.0 and under the present code.

It uses only public names, and `lmkit.cli`, since a command's flags cannot be listed in another way.
"""

import hashlib
import inspect
import io
import json
import math
from functools import cache
from pathlib import Path

import click
import numpy as np

import lmkit
from lmkit import cli, kenlm

RECORDED = Path(__file__).with_name("v1.0")
_SAMPLES = Path(__file__).parents[2] / "data_samples"


def _text(split, count):
    """The first lines of the sample, in documents of 20."""
    lines = [line for line in (_SAMPLES / f"{split}.txt").read_text(encoding="utf-8").splitlines() if line]
    return [line for start in range(0, count, 20) for line in (*lines[start : start + 20], "")]


TRAIN, VALID, TEST = _text("train", 300), _text("valid", 60), _text("test", 40)
LMPLZ_TEXT = [line for line in TRAIN if line][:60]
_SWEEPS = {"burn_in": 3, "samples": 3}
_TOPICS = {"max_topics": 4, **_SWEEPS}
_FACTORS = {"rank": 4, "iterations": 5}


def _trained(method, **options):
    return lambda: lmkit.train(TRAIN, method, **options)


_RECIPES = {
    "counts": lambda: lmkit.count(TRAIN, 4),
    "counts-chars": lambda: lmkit.count(TRAIN, 5, chars=True),
    "counts-min-count": lambda: lmkit.count(TRAIN, min_count=2, unk="UNK", keep_empty=True),
    "kn": _trained("kn"),
    "kn-valid": _trained("kn", valid=VALID),
    "kn-backoff": _trained("kn", backoff=True),
    "mkn": _trained("mkn"),
    "mkn-unigrams": _trained("mkn", order=1),
    "mkn-5": _trained("mkn", order=5),
    "mkn-absolute": _trained("mkn", absolute=True),
    "mkn-cutoffs": _trained("mkn", prune=[0, 1, 1]),
    "mkn-valid": _trained("mkn", valid=VALID),
    "mkn-cutoffs-valid": _trained("mkn", prune=[1, 1, 2], valid=VALID),
    "mkn-chars": _trained("mkn", order=6, chars=True),
    "mkn-from-counts": lambda: lmkit.train(made("counts")),
    "hpy": _trained("hpy", **_SWEEPS),
    "hpy-chains-valid": _trained("hpy", chains=2, valid=VALID, seed=7, **_SWEEPS),
    "plre": _trained("plre"),
    "plre-paper": _trained("plre", paper=True, **_FACTORS),
    "plre-valid": _trained("plre", valid=VALID, **_FACTORS),
    "hpyd": _trained("hpyd", **_TOPICS),
    "hpyd-valid": _trained("hpyd", valid=VALID, **_TOPICS),
    "quantized": lambda: lmkit.quantize(made("mkn")),
    "quantized-4": lambda: lmkit.quantize(made("mkn-5"), 4),
    "pruned-size": lambda: lmkit.prune(made("mkn"), size=4000),
    "pruned-threshold": lambda: lmkit.prune(made("mkn"), threshold=1e-4, refit=False),
    "pruned-plre": lambda: lmkit.prune(made("plre"), size=4000),
    "mixed": lambda: lmkit.mix([made("mkn-5"), lmkit.train(VALID)], weights=[0.7, 0.3]),
    "mixed-valid": lambda: lmkit.mix([made("kn"), made("plre"), made("quantized")], valid=VALID),
    "from-arpa": lambda: lmkit.load(io.BytesIO(_written(made("mkn").save_arpa))),
}
FILES = list(_RECIPES)

# Release 1.0 pickled one small model of each kind. Its scores thus do not depend on today's training.
_SMALL = {"source": TRAIN[:105], "max_vocab": 120}
KINDS = {
    "backoff": lambda: lmkit.train(**_SMALL, order=4),
    "chars": lambda: lmkit.train(TRAIN[:21], order=4, chars=True),
    "quantized": lambda: lmkit.quantize(lmkit.train(**_SMALL)),
    "lowrank": lambda: lmkit.train(**_SMALL, method="plre", **_FACTORS),
    "topic": lambda: lmkit.train(**_SMALL, method="hpyd", **_TOPICS),
}


@cache
def made(name):
    return _RECIPES[name]()


def _written(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue()


def _digest(data):
    return hashlib.sha256(data).hexdigest()[:24]


def arithmetic():
    """A hash of the results that the processor, NumPy and the C library are free to round or draw."""
    results = []
    for dtype in (np.float32, np.float64):
        x = (np.arange(1, 5001) / 997).astype(dtype)
        results += [f(x) for f in (np.log, np.log2, np.log10, np.log1p, np.exp, np.expm1, np.sum)]
        results += [x**0.37, 10**-x]
    results += [np.array(list(map(f, x))) for f in (math.log, math.log10, math.exp)]
    rng = np.random.default_rng(0)
    results += [rng.random(99), rng.gamma(x), rng.beta(x, x), rng.binomial(50, x / 6), rng.permutation(99)]
    return _digest(b"".join(result.tobytes() for result in results))


def binary_hash(name):
    return _digest(_written(made(name).save))


def hashes(name):
    """The hashes of a binary file and of its text form."""
    thing = made(name)
    text = _written(thing.save, text=True) if name.startswith("counts") else _written(thing.save_arpa)
    return {"binary": binary_hash(name), "text": _digest(text)}


def quality(name):
    return {"ngrams": made(name).info()["ngrams"], "perplexity": made(name).evaluate(TEST).perplexity}


def _steps(model, words, start):
    """Compiled methods do not tell their signatures, so these calls name their arguments."""
    state, after, found = kenlm.State(), kenlm.State(), []
    start(state=state)
    for word in [*words, "</s>"]:
        full = model.BaseFullScore(in_state=state, word=word, out_state=kenlm.State())
        score = model.BaseScore(in_state=state, word=word, out_state=after)
        found.append([score, full.log_prob, full.ngram_length, full.oov])
        state, after = after, state
    return found


def scores(path):
    """What each public call makes of a saved model."""
    model, stand_in = lmkit.load(path), kenlm.Model(path)
    line, history = " ".join(TRAIN[1].split()[:6]) + " zzé the", TEST[:5]
    lines = [line, TEST[0], "", "<s> the <unk> </s>", "\ufeffof\tthe  \r"]
    words = list("the é") if model.info()["chars"] else line.split()
    words = [word.replace(" ", "<space>") for word in words]
    text = TEST[17:25]
    found = {
        "vocabulary": [model.order, len(model.vocabulary), model.vocabulary[:8], "zzé" in model],
        "info": model.info(),
        "score": [model.score(s, bos, eos) for s in lines for bos in (True, False) for eos in (True, False)],
        "score of a list": model.score(words),
        "perplexity": model.perplexity(line),
        "full_scores": model.full_scores(line),
        "sample": [model.sample(3, temperature=t, max_words=12, seed=5) for t in (0, 0.7, 1)],
        "sample with a prefix": model.sample(2, prefix="of the", max_words=12),
        "fit_cache": model.fit_cache(TEST),
        "interval": model.evaluate(TEST, interval=True, resamples=100).to_dict(),
        "compare": model.compare(model, TEST, other_cache=True, resamples=100).to_dict(),
        "kenlm score": [
            stand_in.score(line),
            stand_in.score(sentence=line, bos=False, eos=False),
            stand_in.perplexity(line),
        ],
        "kenlm full_scores": list(stand_in.full_scores(line)),
        "kenlm from <s>": _steps(stand_in, words, stand_in.BeginSentenceWrite),
        "kenlm from nothing": _steps(stand_in, words[:3], stand_in.NullContextWrite),
    }
    for how in ({}, {"static": True}, {"cache": True}, {"cache": 0.3, "static": True}):
        name = " ".join(f"{key}={value}" for key, value in how.items())
        found |= {
            f"score_batch {name}": model.score_batch(text, follow="static" not in how, **how).tolist(),
            f"evaluate {name}": model.evaluate(text, **how).to_dict(),
            f"distribution {name}": model.distribution("of the", history=history, **how)[::11].tolist(),
            f"distribution without <s> {name}": model.distribution(bos=False, **how)[::23].tolist(),
            f"predict {name}": model.predict(words[:2], 4, history=history, **how),
        }
    return json.loads(json.dumps(found))


_COMMANDS = [
    "score {} text.txt",
    "score {} text.txt --words --with-text --cache",
    "score {} text.txt --json --no-bos",
    "eval {} text.txt --format srilm",
    "predict {} of --top 3",
    "sample {} --max-words 8",
]


def outputs(path):
    """What commands print of a saved model. This writes to the current folder."""
    Path("text.txt").write_text("of the zzé\n\nthe people of the\n", encoding="utf-8")
    found = {}
    for command in _COMMANDS:
        follow = ["--follow"] if command.startswith("score") else []  # Release 1.0 always did.
        assert cli.run([*command.format(path).split(), *follow, "-q", "-o", "out.txt"]) == (0, None)
        found[command] = Path("out.txt").read_text(encoding="utf-8").replace(str(path), "MODEL")
    return found


def _plain(value):
    """A default as JSON. Click's mark for no default, which differs between its versions, becomes None."""
    if isinstance(value, (tuple, list)):
        return list(value) or None
    return value if isinstance(value, (str, int, float)) else None


def flags():
    """{command: {flag, or an argument's position: what it takes}}"""
    found, root = {}, click.Context(cli.cli)
    for name in cli.cli.list_commands(root):
        command, found[name] = cli.cli.get_command(root, name), {}
        arguments = [param for param in command.params if isinstance(param, click.Argument)]
        for param in command.params:
            is_flag = getattr(param, "is_flag", False)
            default = _plain(param.default)
            facts = {
                "default": bool(default) if is_flag else default,
                "values": 0 if is_flag else param.nargs,
                "repeats": param.multiple,
                "required": param.required,
                "choices": list(getattr(param.type, "choices", [])),
            }
            keys = [str(arguments.index(param))] if param in arguments else param.opts + param.secondary_opts
            found[name] |= dict.fromkeys(keys, facts)
    return found


def _parameters(function):
    """[name, kind, default] for each parameter, or None for what cannot be called or does not tell."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def signatures():
    """{public name: its parameters}, with what the public classes themselves add to Python's."""
    found = {}
    for module in (lmkit, kenlm):
        for name in module.__all__:
            thing, prefix = getattr(module, name), f"{module.__name__}.{name}"
            found[prefix] = None if hasattr(thing, "__members__") else _parameters(thing)
            for base in getattr(thing, "__mro__", []):
                if base.__module__.startswith("lmkit"):
                    members = [m for m in vars(base) if m[0] != "_" or m == "__contains__"]
                    found |= {f"{prefix}.{m}": _parameters(getattr(thing, m)) for m in members}
    return {name: None if name.endswith("__") else value for name, value in found.items()}
