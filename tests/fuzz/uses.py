"""Every use of a model, counts or checkpoint file. Each must end in a result or an lmkit.Error."""

import io
import json

from helpers import arpa_of, saved

import lmkit
from fuzz.specimens import CHECKPOINT, ESTIMATORS, LINES, SAMPLERS, sound_model, train, train_with_checkpoint
from lmkit import kenlm
from lmkit.cli import cli

_MOST_SAMPLED = 100_000  # A sampler's time grows with the counts, as it does with the text.


def succeeds(use, *args, **options):
    try:
        use(*args, **options)
    except lmkit.Error:
        return False
    return True


def strict(value):
    json.dumps(value, allow_nan=False)


def _no_constant(name):
    raise AssertionError(f"{name} is not JSON")


def scores(model, text, **options):
    """Return the lines of `lmkit score`."""
    out = io.BytesIO()
    model.write_scores(text, out, **options)
    return out.getvalue().split(b"\n")[:-1]


def json_scores(model, text, **options):
    lines = scores(model, text, json=True, words=True, **options)
    return [json.loads(line.decode(), parse_constant=_no_constant) for line in lines]


def _walk(path):
    model, state = kenlm.Model(path), kenlm.State()
    list(model.full_scores(LINES[-1]))
    model.BeginSentenceWrite(state)
    for word in " ".join(LINES[:3]).split():
        model.BaseFullScore(state, word, state)


def _keep(made):
    """What lmkit writes, it must be able to open."""
    assert succeeds(lmkit.load, io.BytesIO(saved(made)))


MODEL_USES = [
    lambda model: (strict(model.info()), repr(model), model.vocabulary, "w0" in model),
    lambda model: (model.score(LINES[0]), model.perplexity(LINES[1]), model.full_scores(LINES[-1])),
    lambda model: json_scores(model, LINES),
    lambda model: strict(model.evaluate(LINES, cache=True).to_dict()),
    lambda model: model.distribution(LINES[0].split()[:4], history=LINES[:3]),
    lambda model: strict(model.predict(LINES[1].split()[:1], 5)),
    lambda model: model.sample(max_words=4),
    arpa_of,
    lambda model: _keep(lmkit.prune(model, threshold=1e-3)),
    lambda model: _keep(lmkit.mix([model, model if model.info()["chars"] else sound_model()])),
    lambda model: _keep(lmkit.quantize(model, 4)),
]
# The same with other options. {} is the file.
INFO = ["info {}", "info {} --json"]
MODEL_COMMANDS = [
    "eval {} text",
    "eval {} text --format srilm --static",
    "eval {} text --json --against {} --resamples 100",
    "score {} text --words --no-bos",
    "predict {} w0 --top 0",
    "sample {} --max-words 5 --temperature 0",
    "sample {} --max-words 5 --temperature 0.5",
    "dump-arpa {} --size 1200",
    "dump-arpa {} --adapt text",
    "prune {} --size 100",
    "prune {} --size 400",
    "mix {} {} --valid held-out",
    "quantize {}",
    "load-arpa {} --hashed",
]
COUNTS_COMMANDS = [
    "count {} --text",
    "count {} text --min-count 2",
    "train-kn {} --backoff --arpa",
    "train-mkn {} --prune 0,1 --valid held-out",
]


def _run_command(command, path):
    args = [*command.format(path, path).split(), "--quiet", "--threads", "1", "-o", "/dev/null"]
    with cli.make_context("lmkit", args) as context:
        cli.invoke(context)


def run_commands(commands, path):
    """Return those that were refused."""
    with open("text", "w") as text:
        text.write("\n".join(LINES))
    with open("held-out", "w") as text:
        text.write("\n".join(" ".join(line.split()[::-1]) for line in LINES[::2]))
    return [command for command in commands if not succeeds(_run_command, command, path)]


def use_model(path, thorough):
    """Return how many uses gave a result. `thorough` adds the commands, with more options."""
    succeeds(lambda: strict(lmkit.info(path)))
    try:
        model = lmkit.load(path, threads=1)
    except lmkit.Error:
        return 0
    if thorough:
        run_commands(INFO + MODEL_COMMANDS, path)
    return succeeds(_walk, path) + sum(succeeds(use, model) for use in MODEL_USES)


def use_counts(path, thorough, **options):
    """As use_model. `thorough` also adds the slower methods."""
    succeeds(lambda: strict(lmkit.info(path)))
    try:
        text = saved(lmkit.count([path, path], threads=1, **options), text=True)
    except lmkit.Error:
        return 0
    methods = ["mkn"]
    if thorough:
        run_commands(INFO + [line + " --counts" * ("counts" in options) for line in COUNTS_COMMANDS], path)
        large = sum(int(line.rpartition(b"\t")[2]) for line in text.split(b"\n")[:-1]) > _MOST_SAMPLED
        methods = [method for method in ESTIMATORS if not (large and method in SAMPLERS)]
    return 1 + sum(succeeds(lambda m=method: _try_out(train(path, m, **options), True)) for method in methods)


def _try_out(model, sound=False):
    assert not sound or succeeds(model.verify)
    strict(model.evaluate(LINES).to_dict())
    _keep(model)


def use_checkpoint(path, method):
    succeeds(lambda: strict(lmkit.info(path)))
    CHECKPOINT.write_bytes(path.read_bytes())
    return int(succeeds(lambda: _try_out(train_with_checkpoint(method))))
