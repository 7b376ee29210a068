"""Cross-entropy against the size of the training text (Teh 2006)."""

import math
import tempfile
from pathlib import Path

import lmkit
from scripts.bench.corpus import first_words
from scripts.experiments.catalogue import BASELINE, ROWS, Row
from scripts.experiments.experiment import Experiment
from scripts.experiments.studies import Figure, Numbers

SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)


def measure(experiment: Experiment, row: Row) -> Numbers:
    """All sizes have the whole text's vocabulary, and words outside it are left out, so that they compare."""
    whole = lmkit.train(experiment.text("train"), "kn", 1, discount=0.5)
    sizes, bits = [], []
    with tempfile.TemporaryDirectory(dir=experiment.text("train").parent) as scratch:
        words, text, model = (Path(scratch, name) for name in ("words.txt", "train.txt", "model.lm"))
        words.write_text("\n".join(whole.vocabulary), encoding="utf-8", errors="surrogateescape")
        for share in SHARES:
            sizes.append(
                first_words(experiment.text("train"), math.ceil(share * whole.info()["words"]), text)
            )
            experiment.run(row, text, model, "--vocab", str(words))
            bits.append(
                math.log2(lmkit.load(model).evaluate(experiment.text("test")).perplexity_without_oovs)
            )
    return {"name": row.name, "words": sizes, "bits": bits}


def draw(figure: Figure, experiment: Experiment, *curves: Numbers) -> None:
    left, right = figure.subplots(1, 2)
    by_name = {curve["name"]: curve for curve in curves}
    for i, name in enumerate(name for name in ROWS if name in by_name):
        words, bits = by_name[name]["words"], by_name[name]["bits"]
        style = {"color": f"C{i}", "marker": "osD^vPX<"[i % 8]}
        left.plot(words, bits, label=ROWS[name].label, **style)
        if name not in ("absolute", "dirichlet"):  # They would flatten the others.
            right.plot(words, [a - b for a, b in zip(bits, by_name[BASELINE]["bits"], strict=True)], **style)
    left.set(xscale="log", xlabel="training words", ylabel="test cross-entropy (bits a token)")
    right.set(xscale="log", xlabel="training words", ylabel="difference from modified Kneser-Ney (bits)")
    figure.legend(loc="outside lower center", ncols=4)
    figure.set_figheight(4.8)
    figure.suptitle(f"Cross-entropy against training size: {experiment.corpus}, order {experiment.order}")
