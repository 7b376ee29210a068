"""Training and writing ARPA, beside KenLM."""

import lmkit
from scripts.bench import baselines
from scripts.bench.corpus import first_words
from scripts.bench.harness import Bench


def run(bench: Bench) -> None:
    lmplz, (build, probing) = baselines.lmplz(bench)[0], baselines.probing(bench)
    ours, model = baselines.mkn(bench)
    bench.ratio("text to a queryable model, against `lmplz` and `build_binary`", lmplz.then(build), ours)

    arpa, train = bench.scratch / "mkn.arpa", bench.lmkit("train-mkn", "-n", bench.order)
    to_arpa = bench.time("`train-mkn` to ARPA", [*train, bench.corpus.plain_train, "-o", arpa], makes=arpa)
    arpa.unlink()
    bench.ratio("text to ARPA, against `lmplz`", lmplz, to_arpa)

    info = lmkit.info(model)
    ngrams = sum(info["ngrams"])
    bench.figure("peak memory in training", f"{ours.peak / ngrams:.1f} bytes for each of {ngrams:,} n-grams")
    sizes = model.stat().st_size / 1e6, probing.stat().st_size / 1e6
    bench.figure("model file", f"{sizes[0]:,.0f} MB; KenLM's probing file has {sizes[1]:,.0f} MB")

    tenth, small = bench.scratch / "tenth.txt", bench.scratch / "tenth.lm"
    first_words(bench.corpus.plain_train, info["words"] // 10, tenth)
    on_tenth = bench.time("`train-mkn` on a tenth", [*train, tenth, "-o", small], makes=small)
    bench.figure("ten times the text", f"{ours.wall / on_tenth.wall:.1f} times the time")
