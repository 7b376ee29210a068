"""The fuzzers' targets, on their seeds and on a few changes to them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmkit
from fuzz.specimens import ESTIMATORS, train
from fuzz.targets import TARGETS, WORDS, seeds

_EDITS = st.lists(
    st.tuples(st.integers(0, 2**16), st.integers(0, 9), st.binary(max_size=4) | st.sampled_from(WORDS)),
    max_size=3,
)


@pytest.mark.parametrize("name", TARGETS)
def test_any_input_gives_a_result_or_an_error(name):
    @settings(max_examples=25)
    @given(st.sampled_from(seeds(name)), _EDITS)
    def check(data, edits):
        for place, cut, put in edits:
            at = place % (len(data) + 1)
            data = data[:at] + put + data[at + cut :]
        TARGETS[name](data)

    check()


@pytest.mark.parametrize("method", [name for name, it in ESTIMATORS.items() if not it.needs_text])
def test_counts_of_ngrams_that_nothing_precedes_give_a_sound_model(method, tmp_path):
    (tmp_path / "counts").write_text("a b c d\t5\nb </s>\t7\n")
    model = train("counts", method, counts=True)
    assert model.distribution("a b", bos=False).sum() == pytest.approx(1)
    model.verify()


@pytest.mark.parametrize(("lines", "files"), [(20_000, 1), (600, 2)])
def test_counts_that_add_up_past_the_limit_are_refused(lines, files, tmp_path):
    (tmp_path / "counts").write_text("a\t999999999999999\n" * lines)
    with pytest.raises(lmkit.DataError, match="counts: the counts add up to more than the limit"):
        lmkit.count(["counts"] * files, counts=True)
