import doctest

import numpy
import pytest

import lmkit

CALLS = [
    lmkit.CTCDecoder,
    lmkit.Stepper,
    lmkit.rescore,
    lmkit.word_error_rate,
    lmkit.integrations.LogitsProcessor,
]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
def test_the_example_runs(call):
    names = {"lmkit": lmkit, "numpy": numpy, call.__name__: call}
    test = doctest.DocTestParser().get_doctest(call.__doc__, names, call.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed
