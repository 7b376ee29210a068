PORTABLE: bool
MAX_ORDER: int
MAX_WORD_BYTES: int
MAX_TOPICS: int

SIGNALS: tuple[int, ...]

def exit_on_signals() -> None: ...
def remove_on_exit(path: str) -> None: ...
def keep_on_exit(path: str) -> None: ...
