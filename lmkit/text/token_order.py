"""Next-token scores in a tokenizer's own order of ids."""

from functools import cached_property
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids
from lmkit._core.lexicon import Lexicon
from lmkit.runtime.immutable import immutable
from lmkit.text.special import BOS, EOS, MARKS, UNK
from lmkit.text.tokenizer import Tokenizer


@immutable
class TokenOrder:
    """How the ids of a tokenizer stand to the words of a model.

    The ids that the model has not seen share the probability of <unk> equally. If no id stands for the end
    of a sentence, or none for <unk>, one is added at the end, so that distributions still sum to one.
    """

    tokenizer: Tokenizer
    n_own: int  # the tokenizer's ids, without those added
    words: Ids  # the model's word for each id
    shares: Doubles  # each id's share of that word's probability
    others: Ids  # the words that have no id, such as characters that SentencePiece does not know
    unk_id: int  # the id that also gets their probability
    eos_id: int

    @classmethod
    def of(cls, tokenizer: Tokenizer, lexicon: Lexicon) -> "TokenOrder | None":
        """Return None if the tokenizer has no ids of its own."""
        if (words := tokenizer.words_by_id(lexicon)) is None:
            return None
        n_own = len(words)
        if tokenizer.end_id is not None and tokenizer.end_id < len(words):
            words[tokenizer.end_id] = EOS
        for mark in (EOS, UNK):
            if mark not in words:
                words = np.append(words, np.uint32(mark))
        uses = np.bincount(words, minlength=len(lexicon))
        uses[BOS] = max(1, uses[BOS])
        unk_id = None if tokenizer.library is None else tokenizer.library.unk_id
        if unk_id is None:
            unk_id = int(np.argmax(words == UNK))
        others = np.flatnonzero(uses == 0).astype(np.uint32)
        eos_id = int(np.argmax(words == EOS)) if tokenizer.end_id is None else tokenizer.end_id
        return cls(tokenizer, n_own, words, 1 / uses[words], others, unk_id, eos_id)

    @cached_property
    def tokens(self) -> list[str]:
        """Each id's spelling."""
        library = self.tokenizer.library
        own = map(str, range(self.n_own)) if library is None else library.pieces
        return [*own, *(MARKS[mark].decode() for mark in self.words[self.n_own :].tolist())]

    @cached_property
    def ids(self) -> dict[str, int]:
        return {token: index for index, token in enumerate(self.tokens)} | {MARKS[EOS].decode(): self.eos_id}

    @cached_property
    def log_shares(self) -> Floats:
        return np.log10(self.shares).astype(np.float32)

    def spread(self, probs: Array) -> Any:
        """Turn probabilities of the model's words, along the last axis, into those of the ids."""
        result = np.take(probs, self.words, axis=-1) * self.shares.astype(probs.dtype)
        result[..., self.unk_id] += np.take(probs, self.others, axis=-1).sum(axis=-1)
        return result
