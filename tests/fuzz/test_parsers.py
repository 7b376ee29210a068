"""The fuzzers' targets, on their seeds and on a few changes to them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmkit
from fuzz.specimens import ESTIMATORS, train
from fuzz.targets import PARSERS, TARGETS, WORDS, seeds

_EDITS = st.lists(
    st.tuples(st.integers(0, 2**16), st.integers(0, 9), st.binary(max_size=4) | st.sampled_from(WORDS)),
    max_size=3,
)


# Some seeds have options that contradict their contents.
_CONTRADICTIONS = {"arpa": "both <unk> and w1 are 1-grams", "counts": "'w0' is no character"}


@pytest.mark.parametrize("name", PARSERS)
def test_sound_seeds_are_accepted(name):
    refusals = []
    for data in seeds(name):
        try:
            PARSERS[name](data)
        except lmkit.Error as error:
            assert data[0] and name in _CONTRADICTIONS and _CONTRADICTIONS[name] in str(error)
            refusals.append(data)
    assert len(refusals) < len(seeds(name)) / 2


@pytest.mark.parametrize("name", TARGETS)
def test_any_input_gives_a_result_or_an_error(name):
    @settings(max_examples=60)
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
