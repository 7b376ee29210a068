"""What mixing gains on real corpora."""

import pytest

import lmkit
from scripts.bench.corpus import find_split


def test_a_mixture_of_two_corpora_beats_both_on_their_texts_together(request):
    start = request.config.invocation_params.dir
    folders = {(start / folder).name: start / folder for folder in request.config.getoption("corpus")}
    if not {"brown", "reuters"} <= folders.keys():
        pytest.skip("this needs the corpora brown and reuters")
    train, valid, test = (
        [find_split(folders[name], split) for name in ("brown", "reuters")]
        for split in ("train", "valid", "test")
    )
    models = [lmkit.train(path) for path in train]
    mixture = lmkit.mix(models, valid=valid)
    mixture.verify()
    *alone, mixed = (model.evaluate(test).perplexity for model in (*models, mixture))
    print(f"brown {alone[0]:.2f}, reuters {alone[1]:.2f}, mixed {mixed:.2f} with {mixture.info()['weights']}")
    assert mixed < min(alone)


def test_a_mixture_of_the_best_models_beats_modified_kneser_ney(corpus):
    if corpus.name != "ptb":
        pytest.skip("the margin is that for the Penn Treebank")
    models = [lmkit.train(corpus.train, method, 5, valid=corpus.valid) for method in ("plre", "hpy")]
    mixture = lmkit.mix(models, valid=corpus.valid)
    mixture.verify()
    plain, mixed = (m.evaluate(corpus.test).perplexity for m in (lmkit.train(corpus.train, order=5), mixture))
    print(f"train-mkn {plain:.2f}, mixed {mixed:.2f} with {mixture.info()['weights']}")
    assert mixed <= 0.92 * plain
