"""A larger corpus from a real one, whose vocabulary and n-grams keep growing."""

from pathlib import Path

import numpy as np

from lmkit.corpus.reader import Reader
from lmkit.counting.collect import Collector, Counting
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.text.special import MARKS

_RARE = 2  # Words that occur at most this often are spelt anew in every copy.


def multiply(source: Path, copies: int, target: Path) -> None:
    """Write copies of a text. In each, words trade places with others of about their rank."""
    how = Counting(1, Reader())
    with Workspace() as work:
        collector = Collector(how, work)
        plan = collector.read([source]).plan(1, how.tokenizer, how.limits)
        collector.text.renumber(plan.vocabulary)
        ids = collector.text.take(0, collector.text.size)
    words = [plan.vocabulary.lexicon.word(i) for i in range(len(MARKS), len(plan.vocabulary))]
    bands = np.log2(np.arange(len(words)) + 2).astype(int)
    rare = (plan.unigrams[len(MARKS) :] <= _RARE).tolist()
    with target.open("wb") as out:
        for copy in range(copies):
            ranks = np.argsort(bands + np.random.default_rng(copy).random(len(words))).tolist()
            spellings = [words[i] + (b"_%d " % copy if rare[i] else b" ") for i in ranks]
            table = np.array([MARKS[0] + b" ", b"", b"\n", *spellings], object)
            for start, stop in ranges(len(ids), 1 << 20):
                out.write(b"".join(table[ids[start:stop]].tolist()))
