"""Write one order of a trie as lines of text, formatted and compressed on all threads."""

from collections.abc import Callable

from lmkit._core.arrays import Ids
from lmkit.ngrams.trie import Trie
from lmkit.runtime.messages import Progress
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.storage.compression import Buffer
from lmkit.storage.output import Output

_WORDS_A_PIECE = 1 << 17


def write_ngram_lines(
    trie: Trie,
    k: int,
    format_lines: Callable[[Ids, slice], Buffer],
    output: Output,
    work: Workspace,
    bar: Progress,
) -> None:
    """Write format_lines(rows, span) for the n-grams of levels[k], in order."""

    def piece(span: tuple[int, int]) -> tuple[Buffer, int]:
        return output.encode(format_lines(trie.rows(k, *span), slice(*span))), span[1] - span[0]

    for data, lines in work.stream(piece, ranges(trie.sizes[k], _WORDS_A_PIECE // (k + 2))):
        output.write_encoded(data)
        bar.advance(lines)
