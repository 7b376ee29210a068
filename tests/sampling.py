"""What the tests of the Gibbs samplers share."""

import io
import json
import math
from pathlib import Path

import numpy as np
from reference.pitman_yor import sample_probabilities

import lmkit
from lmkit.estimators import pitman_yor
from lmkit.estimators.likelihood import held_out_nodes
from lmkit.estimators.mcmc import run
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container, write_container
from lmkit.storage.output import open_output
from lmkit.storage.streams import open_stream


class Stopped(Exception):
    pass


def job_of(monkeypatch, source, order, **options):
    """Return what an estimator would be given for this text."""

    def estimate(_, job):
        raise Stopped(job)

    with monkeypatch.context() as patch:
        patch.setattr(pitman_yor.PitmanYor, "estimate", estimate)
        try:
            lmkit.train(source, "hpy", order, threads=1, **options)
        except Stopped as stopped:
            return stopped.args[0]


def stop_after(monkeypatch, sweeps, *args, **options):
    """Train with a checkpoint after every sweep, and break off after so many."""
    sweep, left = run._Run.sweep, iter(range(sweeps))

    def limited(self):
        if next(left, None) is None:
            raise Stopped
        sweep(self)

    with monkeypatch.context() as patch:
        patch.setattr(run._Run, "sweep", limited)
        patch.setattr(run.Checkpoint, "due", True)
        try:
            lmkit.train(*args, **options)
        except Stopped:
            return
    raise AssertionError("the run ended by itself")


def renumbered(trie, grid, contexts, nodes):
    """Return the sampler's numbers of the trie's contexts and n-grams. -1 stays as it is."""
    contexts, nodes = contexts.copy(), nodes.copy()
    for k, (layout, places) in enumerate(zip(grid.layouts, grid.places, strict=True)):
        restaurants = np.full(layout.n_contexts + 1, -1)
        restaurants[trie.levels[k].contexts()] = layout.context[places]
        contexts[k], nodes[k] = restaurants[contexts[k]], np.append(places, -1)[nodes[k]]
    return contexts, nodes


def stored_and_true_perplexity(monkeypatch, train, text):
    """Return a text's perplexity under the default model, and under the mean of its samples' predictions."""
    job = job_of(monkeypatch, train, 3, valid=text)
    nodes, samples = held_out_nodes(job.counts.trie, job.valid.ids), []
    take_sample = pitman_yor.PlainSampler.take_sample

    def watched(sampler):
        seats = renumbered(job.counts.trie, sampler.grid, *nodes)
        samples.extend(sample_probabilities(chain, *seats) for chain in sampler.chains)
        take_sample(sampler)

    monkeypatch.setattr(pitman_yor.PlainSampler, "take_sample", watched)
    stored = lmkit.train(train, "hpy", 3).evaluate(text).perplexity
    return stored, math.exp(-np.log(np.mean(samples, axis=0)).mean())


def forgeries(data, count, seed, names=lambda name: True):
    """Yield containers with sound checksums in which one array has a few wrong values."""
    with open_stream(io.BytesIO(data)) as stream:
        container = Container.read(stream)
    rng, table = np.random.default_rng(seed), container.header["arrays"]
    header = json.loads(json.dumps({k: v for k, v in container.header.items() if k != "arrays"}))
    sound = {n: container.array(n, e["type"], shape=tuple(e["shape"])) for n, e in table.items()}
    targets = [name for name in sound if sound[name].size and names(name)]
    for i in range(count):
        name, file = targets[i % len(targets)], io.BytesIO()
        array = sound[name].copy()
        floats = array.dtype.kind == "f"
        wrong = [0, -1, 1e30, np.nan, np.inf] if floats else [0, 1, 2, 3, 200, np.iinfo(array.dtype).max]
        for _ in range(rng.integers(1, 4)):
            array.ravel()[rng.integers(array.size)] = wrong[rng.integers(len(wrong))]
        with open_output(file) as output:
            write_container(output, header, {**sound, name: array}, Workspace(1))
        yield file.getvalue()


def trace_of(path):
    header, *rows = (line.split("\t") for line in Path(path).read_text().splitlines())
    return dict(zip(header, np.array(rows, float).T, strict=True))
