"""A reader that accepts only the strict form of ARPA, and back-off by its definition."""

import math


def read_strict(data):
    """Return {n-gram: (log10 probability, log10 back-off)}."""
    text = data.decode("utf-8", "surrogateescape")
    header, *sections, end = text.split("\n\n")
    assert end == "\\end\\\n"
    first, *sizes = header.split("\n")
    assert first == "\\data\\"
    assert len(sizes) == len(sections)
    table = {}
    for n, section in enumerate(sections, 1):
        title, *lines = section.split("\n")
        assert title == f"\\{n}-grams:"
        assert sizes[n - 1] == f"ngram {n}={len(lines)}"
        for line in lines:
            fields = line.split("\t")
            assert len(fields) == (2 if n == len(sections) else 3)
            ngram, log_prob, backoff = tuple(fields[1].split(" ")), float(fields[0]), float([*fields, 0][2])
            assert len(ngram) == n and all(ngram) and ngram not in table
            assert log_prob <= 0 and math.isfinite(log_prob) and math.isfinite(backoff)
            assert n == 1 or (ngram[1:] in table and ngram[:-1] in table)
            table[ngram] = log_prob, backoff
    assert ("<s>",) in table and ("</s>",) in table
    return table


def log_prob(table, ngram):
    if ngram in table:
        return table[ngram][0]
    assert len(ngram) > 1
    return table.get(ngram[:-1], (0, 0))[1] + log_prob(table, ngram[1:])


def score(table, sentence, unk="<unk>"):
    words = ("<s>", *(w if (w,) in table else unk for w in sentence.split()), "</s>")
    return sum(log_prob(table, words[:i]) for i in range(2, len(words) + 1))
