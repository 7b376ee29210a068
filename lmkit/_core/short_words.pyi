from lmkit._core.lexicon import Lexicon

class ShortWords:
    def __init__(self, lexicon: Lexicon, count: int) -> None: ...
