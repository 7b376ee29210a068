from lmkit._core.arrays import Doubles, Floats, Ids, Lengths, Nodes
from lmkit._core.lexicon import Lexicon

def line_totals(ids: Ids, ends: Nodes, scores: Floats, lengths: Lengths) -> Doubles: ...
def sentence_bytes(text: bytes, ends: Nodes) -> int: ...
def score_lines(
    ids: Ids,
    ends: Nodes,
    scores: Floats,
    lengths: Lengths,
    *,
    json: bool,
    text: bytes | None = None,
    typed: Lexicon | None = None,
    typed_ids: Ids | None = None,
) -> memoryview: ...
