"""ARPA in the one strict form that KenLM, Kaldi, PocketSphinx and pyctcdecode all load."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lmkit._core.arrays import Ids, Mask
from lmkit._core.formats import LineWriter
from lmkit.formats.lines import write_ngram_lines
from lmkit.models.backoff import BackoffModel
from lmkit.models.zeros import arpa_unigrams
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.storage.compression import Buffer
from lmkit.storage.output import Output


def write_arpa(model: BackoffModel, output: Output, work: Workspace, keep: Sequence[Mask] = ()) -> None:
    """`keep` may say which n-grams of each order to write. A back-off weight of NaN is left out."""
    trie, writer = model.trie, LineWriter(model.vocabulary.for_output)
    log_probs = [arpa_unigrams(model), *model.log_probs[1:]]

    def format_lines(k: int, rows: Ids, span: slice) -> Buffer:
        chosen = keep[k][span] if keep else slice(None)
        backoffs = model.log_backoffs[k][span][chosen] if k < trie.order - 1 else None
        return writer.arpa(np.ascontiguousarray(rows[:, chosen]), log_probs[k][span][chosen], backoffs)

    sizes = [int(np.count_nonzero(mask)) for mask in keep] or trie.sizes
    output.write(b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % line for line in enumerate(sizes, 1)))
    with progress("writing ARPA", sum(trie.sizes), "n-gram") as bar:
        for k in range(trie.order):
            output.write(b"\n\\%d-grams:\n" % (k + 1))
            write_ngram_lines(trie, k, partial(format_lines, k), output, work, bar)
    output.write(b"\n\\end\\\n")
