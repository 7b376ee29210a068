"""flashlight's decoder with a lexicon, set up as torchaudio does."""

import math
from collections.abc import Callable
from importlib import import_module
from typing import Any

from lmkit._core.arrays import Floats

BEAM = 100
_LABELS_A_FRAME = 12


def flashlight_decoder(
    lm: Any, labels: list[str], words: list[str], alpha: float, beta: float, threshold: float
) -> Callable[[Floats], str]:
    """The last of `words` is the unknown one. `alpha` weighs natural logarithms, as in lmkit."""
    flashlight = import_module("flashlight.lib.text.decoder")
    columns = {label: column for column, label in enumerate(labels)}
    trie = flashlight.Trie(len(labels), columns[" "])
    start = lm.start(False)
    for index, word in enumerate(words[:-1]):
        trie.insert([columns[letter] for letter in f"{word} "], index, lm.score(start, index)[1])
    trie.smear(flashlight.SmearingMode.MAX)
    options = flashlight.LexiconDecoderOptions(
        beam_size=BEAM,
        beam_size_token=_LABELS_A_FRAME,
        beam_threshold=threshold,
        lm_weight=alpha * math.log(10),
        word_score=beta,
        unk_score=-math.inf,
        sil_score=0,
        log_add=False,
        criterion_type=flashlight.CriterionType.CTC,
    )
    decoder = flashlight.LexiconDecoder(
        options, trie, lm, columns[" "], columns[""], len(words) - 1, [], False
    )

    def decode(frames: Floats, _keep_alive: Any = lm) -> str:
        best = decoder.decode(frames.ctypes.data, *frames.shape)[0]
        return " ".join(words[index] for index in best.words if index >= 0)

    return decode
