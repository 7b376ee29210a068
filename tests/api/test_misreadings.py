"""Arguments that could be read in two ways are read as `score` reads them, or refused."""

import io
from pathlib import Path

import pytest
from helpers import invoke, printed, run, saved, warnings

import lmkit

TEXT = ["the state of the union", "the state is strong", "of the people"]
MODEL = lmkit.train(TEXT)


@pytest.mark.parametrize(
    "context", [["the state", "of"], [["the", "state"], ["of"]], ["the", "", "state\tof"]]
)
def test_a_context_is_split_as_a_sentence_is(context):
    assert MODEL.predict(context) == MODEL.predict("the state of") != MODEL.predict("unseen of")


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: lmkit.mix([MODEL, MODEL], weights={0: 0.5, 1: 0.5}),
        lambda: lmkit.mix([MODEL, MODEL], weights={0.3, 0.7}),
        lambda: lmkit.mix({MODEL: 0.3, lmkit.train(TEXT): 0.7}),
        lambda: MODEL.score({"the", "state"}),
        lambda: MODEL.score(io.StringIO("the\nstate\n")),
        lambda: MODEL.evaluate(lmkit.Sentences("the state")),
        lambda: lmkit.Model("m.lm"),
        lambda: lmkit.Counts("m.counts"),
    ],
)
def test_what_would_be_iterated_wrongly_is_refused(mistake):
    with pytest.raises(lmkit.UsageError):
        mistake()


def test_open_files_in_a_list_are_texts():
    files = [io.StringIO("\n".join(TEXT[:2])), io.BytesIO(TEXT[2].encode())]
    assert saved(lmkit.train(files)) == saved(MODEL)


def test_a_word_that_names_a_file(caplog):
    Path("people").write_text("the state\nthe union\n")
    assert MODEL.evaluate(lmkit.Sentences(["people"])).words == 1
    assert MODEL.evaluate(lmkit.Paths(["people"])).words == MODEL.evaluate([Path("people")]).words == 4
    assert not warnings(caplog)
    assert MODEL.evaluate(["people"]).words == 4 and "lmkit.Sentences" in warnings(caplog)[0]


@pytest.mark.parametrize("command", ["eval m t --against a --against b", "train-mkn t --vocab=a --vocab b"])
def test_an_input_is_not_dropped_for_a_later_one(command):
    code, message = invoke(*command.split())
    assert code == 2 and "more than once" in message


def test_predict_reads_a_piped_context():
    MODEL.save("m.lm")
    assert run("predict", "m.lm", stdin=b"the state\n").stdout.decode() == printed(
        "predict", "m.lm", "the state"
    )
    assert b"one line" in run("predict", "m.lm", stdin=b"the\nstate\n", code=2).stderr


def test_errors_name_arguments_in_python_and_flags_in_the_command():
    Path("counts").write_text("it's --chars\t1\n")
    with pytest.raises(lmkit.DataError) as caught:
        lmkit.train("counts", order=3, counts=True)
    assert str(caught.value).endswith("count again with `order=3`, or give `order=2`")
    assert invoke("train-mkn", "-n", 3, "--counts", "counts", "-o", "out")[1].endswith("or give -n 2")
    kept = """a --b.txt: the word 'x --chars' and "it's --chars" need `lmkit prune --size`"""
    assert str(lmkit.Error(f"{kept}, or --max-vocab N")) == f"{kept}, or `max_vocab=N`"
