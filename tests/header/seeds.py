"""Write small hashed models into a folder, for the header's fuzzer to start from."""

import sys
from pathlib import Path

from helpers import zipf_sentences

import lmkit

if __name__ == "__main__":
    for order in (1, 2, 3, 5, 16):
        model = lmkit.train(zipf_sentences(100 // order, n_words=8), "wb", order)
        lmkit.hashed(model).save(Path(sys.argv[1], f"order{order}.lm"))
