from lmkit._core.arrays import Doubles, Ids, Lengths, Nodes
from lmkit._core.lexicon import Lexicon

def table_rows(
    lines: Nodes,
    positions: Nodes,
    spellings: Lexicon,
    words: Ids,
    surprisals: Doubles,
    orders: Lengths,
    unknown: Lengths,
    *,
    json: bool,
) -> memoryview: ...
