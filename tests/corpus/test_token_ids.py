"""Token ids follow one set of rules, whichever call reads them."""

import io
from itertools import groupby

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from subwords import sentencepiece_model

import lmkit

ROWS = [np.random.default_rng(n).integers(1, 5, 1 + n % 6).tolist() for n in range(60)]
MODEL = lmkit.train(ROWS, "wb", eos_id=0)
NUMBERS = lmkit.train([" ".join(map(str, row)) for row in ROWS], "wb")


def sentences_of(row):
    """Return each sentence as text, with </s> where the row has the id of the end."""
    runs = [list(run) for _, run in groupby((i for i in row if i >= 0), bool)]
    texts = [
        " ".join(map(str, run)) + " </s>" * (place + 1 < len(runs))
        for place, run in enumerate(runs)
        if run[0]
    ]
    return texts or ["</s>" * len(runs)]


padded_rows = st.builds(
    lambda before, ids, after: [-1] * before + ids + [-100] * after,
    st.integers(0, 2),
    st.lists(st.sampled_from([0, 0, 1, 2, 3, 9]), max_size=8),
    st.integers(0, 2),
).filter(bool)


@given(st.lists(padded_rows, min_size=1, max_size=4), st.booleans(), st.booleans())
@example([[1, 2], [0, 0], [0, 3], [-1], [1, 0] * 700], True, False)
def test_the_id_of_the_end_ends_a_sentence_in_every_call(rows, bos, eos):
    expected = [sum(NUMBERS.score(text, bos, eos) for text in sentences_of(row)) for row in rows]
    assert MODEL.score_batch(rows, bos, eos) == pytest.approx(expected)
    assert [MODEL.score(row, bos, eos) for row in rows] == pytest.approx(expected)
    assert sum(score for score, _, _ in MODEL.full_scores(rows[0], bos, eos)) == pytest.approx(expected[0])
    assert sum(word.log10_prob for word in MODEL.explain(rows[0], bos, eos)) == pytest.approx(expected[0])
    assert MODEL.perplexity(rows[0]) == pytest.approx(MODEL.evaluate(rows[:1], keep_empty=True).perplexity)


def test_a_tokenizers_own_marks_count_alike_in_a_batch():
    model = lmkit.train([[7, 8, 9], [7, 9]], "wb", tokenizer=sentencepiece_model())
    rows = [[1, 7, 8, 2], [7, 8], [1, 7, 2, 1, 7, 9]]
    assert model.score_batch(rows, False, False) == pytest.approx(
        [model.score(r, False, False) for r in rows]
    )


def test_a_context_starts_after_its_last_end():
    assert (MODEL.distribution([1, 2, 0, 3]) == MODEL.distribution([3])).all()
    assert (MODEL.distribution([1, 2, 0]) == MODEL.distribution()).all()


def test_only_padding_may_be_negative():
    np.save("flat.npy", np.array([3, 0, 2, 50_000], np.uint16).view(np.int16))
    for call, ids in ((lmkit.train, "flat.npy"), (MODEL.evaluate, "flat.npy"), (MODEL.evaluate, [2, -15536])):
        with pytest.raises(lmkit.DataError, match="the id -15536 is negative"):
            call(ids)
    with pytest.raises(lmkit.DataError, match="sequence 2: the id -7 is negative"):
        MODEL.score_batch([[-1, 1, -1], [1, -7, 2]])
    with pytest.raises(lmkit.DataError, match="the id -7 is negative"):
        MODEL.score([1, -7, 2])


def test_the_sequences_of_two_files_stay_apart():
    np.array([1, 0, 2, 3], np.uint16).tofile("first")
    np.array([4, 0], np.uint16).tofile("second")
    MODEL.filter(["./first", "./second"], output := io.BytesIO(), max_perplexity=1e9, ids="uint16")
    assert np.frombuffer(output.getvalue(), np.uint16).tolist() == [1, 0, 2, 3, 0, 4, 0]
    with pytest.raises(lmkit.DataError, match="would run on from those of"):
        lmkit.train(ROWS, "wb").filter(
            ["./first", "./second"], io.BytesIO(), max_perplexity=1e9, ids="uint16"
        )
