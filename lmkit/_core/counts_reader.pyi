from lmkit._core.arrays import Array, Ids, Lengths
from lmkit._core.lexicon import Lexicon

def read_count_lines(lexicon: Lexicon, data: bytes) -> tuple[Ids, Lengths, Array, int]: ...
