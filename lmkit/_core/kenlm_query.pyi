from lmkit._core.arrays import Floats, Ids, Lengths, Nodes
from lmkit._core.lexicon import Lexicon

def split_words(lexicon: Lexicon, lines: bytes, wrap: bool) -> tuple[Ids, Nodes, Nodes, Nodes]: ...
def query_lines(
    text: bytes,
    ids: Ids,
    shown_ids: Ids,
    starts: Nodes,
    sizes: Nodes,
    ends: Nodes,
    scores: Floats,
    lengths: Lengths,
    words: bool,
    sentences: bool,
) -> tuple[memoryview, tuple[float, float, int, int]]: ...
