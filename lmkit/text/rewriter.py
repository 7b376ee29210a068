"""Normalise and tokenize lines, asking about each different word only once.

Tokens seldom cross a space, so a line's tokens are mostly those of its words. A new word is shown to the
normaliser and the library between dummy words, which stand for the rest of its line. Where the tokens may
still depend on more than the word, its line is tokenized whole. So the cache never changes a result.
"""

from lmkit._core.text import WordCache
from lmkit.runtime.bounded import ordinary_memory
from lmkit.text.normalizers import WHOLE_RECORD, normalized, with_plain_spaces
from lmkit.text.sentences import SPACES
from lmkit.text.subwords import Library, Spaces

_CACHE_BYTES = 32 << 20  # for each thread; a full cache starts afresh


class Rewriter:
    """Turns lines into lines of tokens. Threads can share it."""

    def __init__(
        self, steps: tuple[str, ...], version: int, spared: tuple[str, ...], library: Library | None
    ) -> None:
        self._version = version
        self._steps, self._spared, self._library = steps, spared, library
        self._spaces = Spaces.VANISH if library is None else library.spaces
        self._errors = "surrogateescape" if library is None else "replace"
        self._idle_caches: list[WordCache] = []

    def _normalized_text(self, data: bytes) -> str:
        text = data.replace(b"\r\n", b"\n").decode("utf-8", self._errors)
        if self._library is not None:  # It has its own rules for odd spaces.
            return normalized(text, self._steps, self._spared, self._version)
        text = normalized(text.replace("\ufeff", ""), self._steps, self._spared, self._version)
        return text if self._version == 1 else with_plain_spaces(text)

    def _normalized(self, lines: list[bytes]) -> list[str]:
        return self._normalized_text(b"\n".join([*lines, b""])).split("\n")[:-1]

    def _tokens(self, texts: list[str]) -> list[bytes]:
        if self._library is not None:
            return list(map(str.encode, self._library.encode(texts)))
        return [b" ".join(text.encode("utf-8", self._errors).replace(b"\0", b" ").split()) for text in texts]

    def whole_lines(self, lines: list[bytes]) -> list[bytes]:
        """Return the tokens of each line, without the cache. A blank line has none."""
        pairs = zip(lines, self._tokens(self._normalized(lines)), strict=True)
        return [tokens if line.strip(SPACES) else b"" for line, tokens in pairs]

    def _words(self, words: list[bytes]) -> list[bytes | None]:
        """Return the tokens of words as WordCache cuts them; None for those that need their line."""
        places = [(word[0] == 10, word[-1] == 10) for word in words]  # first in the line, and last
        framed = [
            (word[1:] if first else b"a" + word).removesuffix(b"\n") + (b"" if last else b" a")
            for word, (first, last) in zip(words, places, strict=True)
        ]
        texts = [
            text[(0 if first else 1) : (None if last else -2)]
            for text, (first, last) in zip(self._normalized(framed), places, strict=True)
        ]
        found: list[bytes | None]
        if self._spaces is Spaces.VANISH:
            found = [*self._tokens(texts)]
        else:
            dummy, *framed = self._tokens(
                [
                    "a",
                    *(text if first else "a" + text for text, (first, _) in zip(texts, places, strict=True)),
                ]
            )
            found = [
                tokens
                if first
                else tokens[len(dummy) + 1 :]
                if (tokens + b" ").startswith(dummy + b" ")
                else None
                for tokens, (first, _) in zip(framed, places, strict=True)
            ]
        unsafe = "\n" if self._library is None else self._library.unsafe
        edges_matter = self._spaces is not Spaces.VANISH or not WHOLE_RECORD.isdisjoint(self._steps)
        attach = self._spaces is Spaces.ATTACH
        for i, (text, (first, last)) in enumerate(zip(texts, places, strict=True)):
            if first and last:
                continue
            # If nothing is left of a word at an edge, its neighbour is at the edge instead.
            vanished = (not found[i] or text.isspace()) and (attach or (edges_matter and (first or last)))
            if vanished or unsafe in text or (attach and not last and text[-1:].isspace()):
                found[i] = None
        return found

    def _learn(self, cache: WordCache) -> None:
        if self._library is None or self._library.has_plain_words:
            for is_ascii in (True, False):  # Python is much faster on text that is all ASCII.
                if framed := cache.framed(is_ascii):
                    cache.learn_plain(self._normalized_text(framed).encode("utf-8", self._errors), is_ascii)
        if words := cache.unlearnt():
            cache.learn(self._words(words))

    @ordinary_memory()  # Later calls write to the cache too.
    def _from_cache(self, text: bytes) -> tuple[bytes, list[int]]:
        try:
            cache = self._idle_caches.pop()
        except IndexError:
            cache = WordCache() if self._library is None else self._library.word_cache()
        if cache.cut(text):
            self._learn(cache)
        joined = cache.join()
        if cache.size < _CACHE_BYTES:
            self._idle_caches.append(cache)
        return joined

    def __call__(self, text: bytes) -> bytes:
        if not text.endswith(b"\n"):
            return self(text + b"\n")[:-1]
        if self._spaces is Spaces.UNKNOWN:
            return b"\n".join([*self.whole_lines(text.split(b"\n")[:-1]), b""])
        tokens, failures = self._from_cache(text)
        if not failures:
            return tokens
        lines, results = text.split(b"\n"), tokens.split(b"\n")
        for number, own in zip(failures, self.whole_lines([lines[i] for i in failures]), strict=True):
            results[number] = own
        return b"\n".join(results)
