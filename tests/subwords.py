"""Small tokenizers of each kind, awkward text, and what the libraries make of it."""

import io
import json
import random
import re
import unicodedata
from functools import cache

import sentencepiece
import tokenizers
from helpers import sample_lines

ODD = [
    *"\t\v\f\r\0\x01\x1c\x7f\x85\xa0\u2003\u2028\u3000\ufeff\u200b\u0301\u0308\u2581\xa8\xad",
    *[
        "Σ",
        "ΟΔΟΣ",
        "İ",
        "ß",
        "ﬁ",
        "É",
        "naïve",
        "Привет",
        "世界",
        "한국어",
        "हिन्दी",
        "☃",
        "🙂",
        "٣٫١٤",
        "１２",
        "3.14",
        "1,000,000",
        "—",
        "…",
        "’",
        "“",
        "．",
        "。",
    ],
    *[
        "'",
        "'s",
        "n't",
        "-",
        "--",
        "---",
        "-----",
        "...",
        ".....",
        "000",
        "00000",
        "aaaaa",
        "!!!",
        "<unk>",
        "[SEP]",
        "<|endoftext|>",
        "<sep>",
        "[noise]",
        "_",
    ],
    *[" "] * 6,
]


def awkward_lines(count, seed, longest=30):
    rng = random.Random(seed)
    words = " ".join(sample_lines("valid", 200)).split()
    words += [word.title() for word in words[:500]]

    def item():
        return rng.choice(ODD if rng.random() < odd else words) + rng.choice(["", " ", " ", " "])

    lines = []
    for _ in range(count):
        odd = rng.choice([0.05, 0.3, 0.9])
        lines.append("".join(item() for _ in range(rng.randint(1, longest))))
    return lines


@cache
def sentencepiece_model(kind="unigram", **settings):
    file = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(sample_lines("train", 300) + ["-- - ---- 00 0 .. . aa É 世"] * 20),
        model_writer=file,
        model_type=kind,
        vocab_size=600,
        num_threads=1,
        minloglevel=2,
        **settings,
    )
    return file.getvalue()


def _spec(model, **parts):
    empty = dict.fromkeys(
        ("truncation", "padding", "normalizer", "pre_tokenizer", "post_processor", "decoder")
    )
    added = [
        {"id": index, "content": token, "special": True}
        | dict.fromkeys(("single_word", "lstrip", "rstrip", "normalized"), False)
        for token, index in model["vocab"].items()
        if token in ("<|endoftext|>", "[UNK]", "[SEP]")
    ]
    return json.dumps({"version": "1.0", **empty, "added_tokens": added, "model": model, **parts}).encode()


def byte_level(add_prefix_space=False, use_regex=True):
    """A tokenizer.json of GPT-2's kind."""
    printable = [*range(33, 127), *range(161, 173), *range(174, 256)]
    merges = ["Ġ t", "h e", "Ġt he", "Ġ Ġ", "ĉ Ġ", "Ġ a", "i n", "' s", "- -", "e Ġ"]
    tokens = [
        *map(chr, [*printable, *range(256, 324)]),
        *(m.replace(" ", "") for m in merges),
        "<|endoftext|>",
    ]
    step = {
        "type": "ByteLevel",
        "add_prefix_space": add_prefix_space,
        "trim_offsets": True,
        "use_regex": use_regex,
    }
    model = {"type": "BPE", "vocab": {token: i for i, token in enumerate(tokens)}, "merges": merges}
    return _spec(model, pre_tokenizer=step, decoder=step)


def word_piece():
    """A tokenizer.json of BERT's kind, which would also cut lines short."""
    letters = "abcdefghijklmnopqrstuvwxyz0123456789"
    tokens = ["[UNK]", "[SEP]", *letters, *(f"##{letter}" for letter in letters), *".,'-世", "the", "##ing"]
    model = {"type": "WordPiece", "unk_token": "[UNK]", "continuing_subword_prefix": "##"}
    normalizer = {"type": "BertNormalizer", "clean_text": True, "handle_chinese_chars": True}
    return _spec(
        model | {"max_input_chars_per_word": 100, "vocab": {token: i for i, token in enumerate(tokens)}},
        normalizer=normalizer | {"strip_accents": None, "lowercase": True},
        pre_tokenizer={"type": "BertPreTokenizer"},
        decoder={"type": "WordPiece", "prefix": "##", "cleanup": True},
        truncation={"direction": "Right", "max_length": 5, "strategy": "LongestFirst", "stride": 0},
    )


def word_level(*words):
    """A tokenizer.json of whole words, whose ids start at 1."""
    vocab = {word: index for index, word in enumerate(["[UNK]", *words])}
    model = {"type": "WordLevel", "vocab": vocab, "unk_token": "[UNK]"}
    return _spec(model, pre_tokenizer={"type": "WhitespaceSplit"})


def library_of(source):
    """Return the library's own functions from a text to its tokens, and to its ids."""
    if not source.startswith(b"{"):
        model = sentencepiece.SentencePieceProcessor(model_proto=source)
        return (lambda text: model.encode(text, out_type=str)), model.encode
    model = tokenizers.Tokenizer.from_str(json.dumps(json.loads(source) | {"truncation": None}))
    model = model.compile() if hasattr(model, "compile") else model

    def ids(text):
        return model.encode(text, add_special_tokens=False).ids

    return (lambda text: list(map(model.id_to_token, ids(text)))), ids


def expected_tokens(tokens_of, line, normalise=str):
    """A blank line has no tokens, a last CR is part of the line break, and a token has no whitespace."""
    if not line.strip(" \t\v\f\r\0"):
        return []
    tokens = tokens_of(normalise(line.removesuffix("\r")))
    return [re.sub(r"[ \t-\r\0]", lambda match: chr(0x2400 + ord(match[0])), token) for token in tokens]


def slow_datatrove(text):
    """The preset, a character at a time, for the punctuation that ODD has."""
    text = re.sub(r"\d+([.,٫]\d+)?", "0", text.lower())
    text = "".join(c for c in unicodedata.normalize("NFD", text) if unicodedata.category(c) != "Mn").strip()
    signs = {"—": " - ", "…": "...", "’": "'", "“": '"', "．": ". ", "。": "."}
    return "".join(signs.get(c, c) for c in text if unicodedata.category(c) != "Cc")
