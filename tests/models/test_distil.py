"""Distillation against the exact KL divergence, on models small enough to list every context."""

import io
import itertools
import math
import re

import numpy as np
import pytest
from helpers import arpa_of, assert_normalised, saved, zipf_sentences
from reference.arpa import read_strict

import lmkit
from lmkit._core.estimators import sample_text
from lmkit.models.normalise import probabilities
from lmkit.ngrams import walks
from lmkit.runtime.workspace import Workspace
from lmkit.transforms import distil, marginals
from lmkit.transforms.size import budget_of

TEXT = zipf_sentences(60, n_words=12)


@pytest.fixture(scope="module")
def teachers():
    mkn, other = lmkit.train(TEXT), lmkit.train(zipf_sentences(40, n_words=14, seed=3), "wb", 2)
    return {
        "mkn": mkn,
        "plre": lmkit.train(TEXT, "plre", rank=4),
        "mixture": lmkit.mix([mkn, other], weights=[0.6, 0.4], exact=True),
    }


def size_of(model):
    return sum(model.info()["ngrams"])


def distributions(model):
    """p(w|u v) at [u, v, w], where u = v = <s> at the start of a sentence."""
    words = list(model.vocabulary)
    table = np.zeros((len(words),) * 3)
    for (i, u), (j, v) in itertools.product(enumerate(words), repeat=2):
        if "</s>" not in (u, v) and (v != "<s>" or u == "<s>"):
            table[i, j] = model.distribution([w for w in (u, v) if w != "<s>"], bos=u == "<s>")
    return table


def divergence_from(teacher):
    p = distributions(teacher)
    mass = np.zeros(p.shape[:2])
    mass[1, 1] = 1
    for _ in range(200):
        mass = np.einsum("uv,uvw->vw", mass, p)
        mass[1, 1], mass[:, 2] = mass[:, 2].sum(), 0
    return lambda model: (mass[..., None] * p * np.log((p + 1e-30) / (distributions(model) + 1e-30))).sum()


@pytest.mark.parametrize("kind", ["plre", "mixture"])
def test_a_larger_size_is_closer_and_the_warning_gives_the_loss(teachers, kind, caplog):
    teacher, losses = teachers[kind], []
    divergence = divergence_from(teacher)
    for size in ("10%", "20%", "40%", "70%", "100%", "2x", "4x"):
        caplog.clear()
        student = lmkit.prune(teacher, size=size)
        losses.append(divergence(student))
        (stated,) = re.findall(r"about ([0-9.]+)% higher", caplog.text)
        assert float(stated) == pytest.approx(100 * math.expm1(losses[-1]), rel=0.4, abs=0.15)
    assert losses == sorted(losses, reverse=True)
    assert losses[-1] < 0.01 * losses[0]


def test_a_smaller_model_has_only_ngrams_of_a_larger_one(teachers):
    for teacher in teachers.values():
        kept = [read_strict(arpa_of(lmkit.prune(teacher, size=n))).keys() for n in (40, 41, 90, 150)]
        assert all(small < large for small, large in itertools.pairwise(kept))


@pytest.mark.parametrize("refit", [True, False])
def test_after_refitting_no_probability_can_move_to_come_closer(teachers, refit, monkeypatch):
    """Change one n-gram's value in the ARPA file, and let pruning nothing renormalise it."""
    for name, value in (("_SETTLED", 1e-6), ("_EXTRA_STEPS", 60), ("UNKNOWN_SHARE", 0)):
        monkeypatch.setattr(marginals, name, value)
    divergence = divergence_from(teachers["mixture"])
    student = lmkit.prune(teachers["mixture"], size=60, refit=refit)
    lines, moved = arpa_of(student).split(b"\n"), []
    places = [i for i, line in enumerate(lines) if line.startswith(b"-") and b"<unk>" not in line]
    for i, step in itertools.product(places[1::12], (-0.06, 0.06)):
        value, rest = lines[i].split(b"\t", 1)
        changed = [*lines[:i], b"%f\t%s" % (float(value) + step, rest), *lines[i + 1 :]]
        moved.append(divergence(lmkit.prune(io.BytesIO(b"\n".join(changed)), threshold=0)))
    assert (min(moved) > 0.998 * divergence(student)) == refit


@pytest.mark.parametrize("kind", ["mkn", "plre", "mixture"])
def test_it_comes_closer_than_relative_entropy_alone(teachers, kind):
    divergence = divergence_from(teachers[kind])
    ours, plain = (divergence(lmkit.prune(teachers[kind], size=50, refit=refit)) for refit in (True, False))
    assert ours < 0.9 * plain


@pytest.mark.parametrize("kind", ["mkn", "plre"])
def test_every_export_gives_the_same_model(teachers, kind):
    teacher, arpa = teachers[kind], io.BytesIO()
    teacher.save_arpa(arpa, size="50%")
    assert arpa.getvalue() == arpa_of(lmkit.prune(teacher, size=size_of(teacher) // 2))
    whole = lmkit.load(io.BytesIO(arpa_of(teacher)))
    assert size_of(whole) == size_of(teacher) * (2 if kind == "plre" else 1)
    assert lmkit.quantize(teacher, 16).score_batch(TEXT) == pytest.approx(whole.score_batch(TEXT), abs=1e-3)


def test_a_mixture_counts_an_ngram_of_several_parts_once(teachers):
    twice = lmkit.mix([teachers["mkn"]] * 2, exact=True)
    assert size_of(lmkit.prune(twice, size="1x")) == size_of(teachers["mkn"])


@pytest.mark.parametrize("order", [1, 2, 6])
def test_any_order_is_distilled(order):
    parts = [lmkit.train(text, order=order) for text in (["a b c"], ["c b", "d"])]
    for size in (7, "100%", "3x"):
        student = lmkit.prune(lmkit.mix(parts, exact=True), size=size)
        assert student.order == order
        student.verify()
        assert_normalised(student, ["", "a", "a b", "z d"])


def test_threads_do_not_change_the_bytes(teachers, monkeypatch):
    monkeypatch.setattr(Workspace, "grain", 128)
    one, three = (saved(lmkit.prune(teachers["plre"], size="80%", threads=n)) for n in (1, 3))
    assert one == three


@pytest.mark.parametrize(
    ("size", "count"),
    [(7, 7), ("7", 7), ("25%", 250), ("0.7%", 7), ("2x", 2000), (".5X", 500), ("1.1x", 1100)],
)
def test_sizes_are_numbers_shares_or_multiples(size, count):
    assert budget_of(size).of(1000) == count


@pytest.mark.parametrize("size", [0, "0", "0%", "-5%", "x", "", "2.5", "1e6", "nan%", "25 %%", 0.25, True])
def test_other_sizes_are_refused(size):
    with pytest.raises(lmkit.UsageError, match="size"):
        budget_of(size)


def test_selection_agrees_with_a_stable_sort(monkeypatch):
    monkeypatch.setattr(Workspace, "grain", 64)
    rng = np.random.default_rng(0)
    values = rng.choice(np.append(rng.random(60) ** 20, 1 + rng.random(60) / 1e4), 500).astype(np.float32)
    columns, ranked = np.split(values, [100, 100, 333]), np.argsort(-values, kind="stable")
    for count in (0, 1, 77, 250, 499):
        kept = np.flatnonzero(np.concatenate(walks.greatest(columns, count, Workspace(1))))
        assert kept.tolist() == sorted(ranked[:count])
        assert walks.value_after(columns, count, Workspace(1)) == values[ranked[count]]


def test_drawn_text_follows_the_model(teachers):
    model, work = teachers["mkn"]._model.predictor, Workspace(1)
    sums = [np.append(0, probabilities(model, k, work).cumsum(dtype=float)) for k in range(3)]
    ids = sample_text(model.trie.view, sums, 200_000, 0)
    table, counts = distributions(teachers["mkn"]), np.zeros((len(model.vocabulary),) * 3)
    first = np.where(ids[1:-1] == 1, 1, ids[:-2])
    np.add.at(counts, (first, ids[1:-1], ids[2:]), ids[1:-1] != 2)
    expected = counts.sum(axis=2, keepdims=True) * table
    assert not counts[expected == 0].any()
    assert 0.85 < np.mean((counts - expected)[expected > 5] ** 2 / expected[expected > 5]) < 1.1


def test_calibration_brings_a_class_model_closer(monkeypatch):
    """Its distribution after a short context is far from the mean of those after longer ones."""
    teacher = lmkit.train(zipf_sentences(400, n_words=12), "class", classes=5)
    divergence = divergence_from(teacher)
    calibrated = divergence(lmkit.prune(teacher, size=60))
    monkeypatch.setattr(distil, "calibrate", lambda *_: None)
    assert calibrated < 0.98 * divergence(lmkit.prune(teacher, size=60))
