"""explain, predict's starts_with, and the most frequent n-grams, against brute force."""

import json
from collections import Counter

import pytest
from helpers import SAMPLES, invoke, printed, sample_lines

import lmkit


@pytest.mark.parametrize("options", [{}, {"static": True}, {"cache": True}], ids=str)
def test_the_terms_add_up_to_the_score(any_model, lines, options):
    for line in (*lines[:3], lines[-1], "w0 w2 w0 w2 w0 w2", ""):
        for ends in (True, False):
            words = any_model.explain(line, ends, ends, **options)
            assert [word.word for word in words] == line.split() + ["</s>"] * ends
            total = sum(term.log10_prob for word in words for term in word.terms)
            assert total == pytest.approx(any_model.score_batch([line], ends, ends, **options)[0], abs=1e-4)
            for word in words:
                assert word.terms[0].kind == "n-gram" and len(word.terms[0].words) == word.order
                assert sum(share for _, share in word.shares or [("", 1)]) == pytest.approx(1)
                assert all(0 <= share <= 1 for _, share in word.shares)


def test_the_terms_are_the_entries_of_the_arpa_file(model, table, lines):
    terms = [term for line in lines for word in model.explain(line) for term in word.terms]
    assert {term.kind for term in terms} == {"n-gram", "back-off"}
    for term in terms:
        assert term.log10_prob == pytest.approx(table[term.words][term.kind == "back-off"], abs=1e-5)


def test_the_shares_of_a_mixture(model, lines):
    other = lmkit.train(lines, order=2)
    (word,) = lmkit.mix([model, other], weights=[0.2, 0.8], exact=True).explain("w0", eos=False)
    first, second = 0.2 * 10 ** model.score("w0", eos=False), 0.8 * 10 ** other.score("w0", eos=False)
    assert dict(word.shares) == pytest.approx(
        {"1 (mkn)": first / (first + second), "2 (mkn)": second / (first + second)}
    )


def test_the_command(tmp_path, lines):
    model = lmkit.train(lines, spell=True)
    model.save(tmp_path / "model.lm")
    line = "w0 \x1b[2Jnew\udcff w2"
    words = list(map(json.loads, printed("explain", tmp_path / "model.lm", line, "--json").splitlines()))
    assert words[1]["word"] == "\x1b[2Jnew\ufffd" and words[1]["terms"][-1]["kind"] == "spelling"
    assert sum(term["log10_prob"] for word in words for term in word["terms"]) == pytest.approx(
        model.score(line)
    )
    report = printed("explain", tmp_path / "model.lm", line)
    assert "\x1b" not in report and report.split()[-2:] == ["total", f"{model.score(line):.4f}"]


def assert_completes(model, contexts, prefixes):
    for context in contexts:
        everything = model.predict(context, top=0)
        for prefix in prefixes:
            expected = [pair for pair in everything if pair[0].startswith(prefix)]
            for top in (0, 1, 5):
                found = model.predict(context, top, starts_with=prefix)
                assert [word for word, _ in found] == [word for word, _ in expected[: top or None]]
                assert dict(found) == pytest.approx(dict(expected[: top or None]))


def test_starts_with_for_every_kind(any_model):
    assert_completes(any_model, ["", "w0 w2"], ["w", "w2", "<", "x", "w22x"])


def test_starts_with_on_real_words():
    model = lmkit.train([*sample_lines("train", 1000), "é éa ê"], unk="UNK")
    assert_completes(model, ["the", "of the", "zz"], ["", "a", "s", "con", "the", "é", "U", "~"])
    assert_completes(lmkit.mix([lmkit.train(sample_lines("test")), model]), ["zz", "the"], [""])


def test_top_and_phrases(tmp_path):
    sentences = [["<s>", *line.split(), "</s>"] for line in sample_lines("test") if line]
    counts = lmkit.count(SAMPLES / "test.txt", order=4)
    counts.save(tmp_path / "counts")
    for n in (1, 2, 4):
        expected = Counter(
            " ".join(words[i : i + n]) for words in sentences for i in range(len(words) - n + 1)
        )
        everything = counts.top(0, n)
        assert dict(everything) == expected
        assert [count for _, count in everything] == sorted(expected.values(), reverse=True)
        for source in (SAMPLES / "test.txt", tmp_path / "counts"):
            listed = printed("top", source, "-n", n, "--top", 40)
            assert listed == "".join(f"{words}\t{count}\n" for words, count in everything[:40])
            for phrase, count in (*everything[:2], everything[-1], ("zz " * n, 0)):
                assert printed("top", source, "--phrase", phrase) == f"{count}\n"
    code, message = invoke("top", tmp_path / "counts", "--phrase", "a b c d e")
    assert code == 2 and "5 tokens" in message
