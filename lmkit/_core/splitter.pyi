from lmkit._core.arrays import Ids, Nodes
from lmkit._core.lexicon import Lexicon

class Splitter:
    lexicon: Lexicon
    chars: bool
    def __init__(self, lexicon: Lexicon, chars: bool, unk: bytes) -> None: ...
    def split(
        self,
        data: bytes,
        *,
        bos: bool = True,
        eos: bool = True,
        keep_empty: bool = False,
        open_start: bool = False,
        open_end: bool = False,
    ) -> tuple[Ids, Nodes, int, int, int]: ...
