"""Score JSON Lines with datatrove's KenlmModel. Its own Python may run this file; lmkit is not imported.

Usage: datatrove_scores.py KENLM_BINARY SENTENCEPIECE_MODEL JSON_LINES

Prints one JSON object: the CPU seconds of the scoring alone, and each document's perplexity.
"""

import json
import sys
import time
from importlib import import_module


def main(binary: str, pieces: str, documents: str) -> None:
    scorer = import_module("datatrove.utils.perplexity").KenlmModel("local", "local")
    # With these set, it downloads nothing.
    scorer._model = import_module("kenlm").Model(binary)
    scorer.tokenizer._model = import_module("sentencepiece").SentencePieceProcessor(model_file=pieces)
    with open(documents, "rb") as lines:
        texts = [json.loads(line)["text"] for line in lines]
    start = time.process_time()
    perplexities = list(map(scorer.get_perplexity, texts))
    print(json.dumps({"seconds": time.process_time() - start, "perplexities": perplexities}))


if __name__ == "__main__":
    main(*sys.argv[1:])
