from typing import final

from lmkit._core.arrays import Floats, Ids

@final
class SpellingTree:
    def __new__(cls, words: list[bytes], tokens: Ids, bonuses: Floats, estimates: Floats) -> SpellingTree: ...
