"""Time this lmkit beside an earlier release, on the models that the earlier one trains from CORPUS.

    python -m scripts.bench.release CORPUS OTHER_VENV/bin/python

Each figure is the least CPU time of several runs on one thread. The two installations take turns.
"""

import io
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import click

import lmkit
from lmkit import kenlm

_WORDS = 10_000_000
_ROUNDS = 3
_KINDS = ("mkn", "quantized", "plre", "hpyd")

Case = tuple[str, int, Callable[[], object]]  # the name, how many items one call does, and the call


def _train(folder: Path) -> None:
    model = lmkit.train(folder / "train.txt", order=4)
    model.save(folder / "mkn.lm")
    lmkit.quantize(model).save(folder / "quantized.lm")
    lmkit.train(folder / "train.txt", "plre").save(folder / "plre.lm")
    lmkit.train(folder / "test.txt", "hpyd", burn_in=2, samples=2).save(folder / "hpyd.lm")


def _each(call: Callable[[str], object], items: list[str]) -> None:
    for item in items:
        call(item)


def _step(model: kenlm.Model, words: list[str]) -> None:
    before, after = kenlm.State(), kenlm.State()
    for word in words:
        model.BaseScore(before, word, after)
        before, after = after, before


def _cases(folder: Path) -> Iterator[Case]:
    text = folder / "test.txt"
    lines = [line for line in text.read_text().splitlines() if line]
    words, n_words = " ".join(lines[:2000]).split(), len(" ".join(lines).split())
    contexts = [" ".join(line.split()[:3]) for line in lines[:20]]
    small = partial(lmkit.train, text, threads=1)
    yield "train-mkn, a word", n_words, partial(small, order=5)
    yield "dump-arpa, a word", n_words, partial(lambda model: model.save_arpa(io.BytesIO()), small())
    for kind in _KINDS:
        model = lmkit.load(folder / f"{kind}.lm", threads=1)
        yield f"{kind}: eval, a word", n_words, partial(model.evaluate, text)
        yield f"{kind}: score, a sentence", 2000, partial(_each, model.score, lines[:2000])
        yield f"{kind}: BaseScore", len(words), partial(_step, kenlm.Model(folder / f"{kind}.lm"), words)
        yield f"{kind}: predict", 20, partial(_each, model.predict, contexts)
        yield f"{kind}: distribution", 20, partial(_each, model.distribution, contexts)
        for temperature in (1, 0.8):
            sample = partial(model.sample, 3, temperature=temperature, max_words=20)
            drawn = sum(min(len(line.split()) + 1, 20) for line in sample())
            yield f"{kind}: sample at {temperature}, a word", drawn, sample
    model = lmkit.load(folder / "mkn.lm", threads=1)
    yield "mkn: eval --cache, a word", n_words, partial(model.evaluate, text, cache=True)
    yield "mkn: score_batch of 8", 200, lambda: [model.score_batch(lines[:8]) for _ in range(200)]
    yield "mkn: a loop over 8", 200, lambda: [[model.score(line) for line in lines[:8]] for _ in range(200)]


def _measure(folder: Path) -> None:
    seconds: dict[str, float] = {}
    for name, items, call in _cases(folder):
        spent = 0.0
        for _ in range(7):
            start = time.process_time()
            call()
            taken = time.process_time() - start
            seconds[name] = min(taken / items, seconds.get(name, taken))
            spent += taken
            if spent > 0.5:
                break
    print(json.dumps(seconds))


@click.command(help=__doc__)
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("other", type=click.Path(exists=True, dir_okay=False))
def main(corpus: Path, other: str) -> None:
    from scripts.bench.corpus import first_words, unpack

    with tempfile.TemporaryDirectory(prefix="lmkit-bench-") as scratch:
        folder = Path(scratch, "models")
        folder.mkdir()
        texts = unpack(corpus, Path(scratch))
        first_words(texts.train, _WORDS, folder / "train.txt")
        with open(texts.test, "rb") as source:
            (folder / "test.txt").write_bytes(b"".join(islice(source, 20_000)))

        def run(python: str, step: str) -> bytes:
            return subprocess.check_output([python, "-I", __file__, step, str(folder)])

        run(other, "--train")
        rounds = [[json.loads(run(p, "--measure")) for p in (other, sys.executable)] for _ in range(_ROUNDS)]
    click.echo("| case | earlier, µs | now, µs | speed-up |\n|---|--:|--:|--:|")
    for name in rounds[0][0]:
        before, now = (min(pair[side][name] for pair in rounds) * 1e6 for side in (0, 1))
        click.echo(f"| {name} | {before:.3f} | {now:.3f} | {before / now:.2f} |")


if __name__ == "__main__":
    steps = {"--train": _train, "--measure": _measure}
    if sys.argv[1:2] and sys.argv[1] in steps:
        steps[sys.argv[1]](Path(sys.argv[2]))
    else:
        main()
