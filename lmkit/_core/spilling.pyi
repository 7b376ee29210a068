from collections.abc import Callable

from lmkit._core.mapping import Mapping

class Allocator:
    budget: int
    small_budget: int
    smallest: int
    credit: int
    failure: BaseException | None
    def __init__(self, new_mapping: Callable[[int], Mapping]) -> None: ...
    @property
    def held(self) -> int: ...
    def capsule(self) -> object: ...
    def drop_spare_blocks(self) -> None: ...

def set_handler(capsule: object) -> object: ...
