"""The stand-in for pyctcdecode. tests/peers has it inside Transformers."""

import pickle

import numpy as np
import pytest
from speech import LABELS, WORDS, sentences, spoken

import lmkit
from lmkit.integrations.pyctcdecode import BeamSearchDecoderCTC, HotwordScorer, build_ctcdecoder

FRAMES = spoken("a ab ba cab b", clarity=4, blur=1)


@pytest.fixture
def decoder():
    lmkit.train(sentences(200)).save("model.arpa")
    return build_ctcdecoder(LABELS, "model.arpa", WORDS)


def test_the_calls_agree_with_lmkits_decoder(decoder):
    decoder.reset_params(alpha=0.7, beta=1)
    (own,) = lmkit.CTCDecoder("model.arpa", LABELS, 0.7, 1).nbest(FRAMES, 1)
    text, _, frames, acoustic_score, score = decoder.decode_beams(FRAMES)[0]
    assert text == own.text == decoder.decode(np.exp(FRAMES)) == decoder.decode_batch(None, [FRAMES])[0]
    assert frames == [(word, (start, end)) for word, start, end in own.words]
    assert score - acoustic_score == pytest.approx(own.score - own.acoustic_score, abs=1e-3)
    assert decoder.decode_beams_batch(None, [FRAMES])[0][0] == (text, frames, acoustic_score, score)


def test_it_can_be_saved_and_pickled(decoder, tmp_path):
    decoder.reset_params(alpha=0.9)
    (folder := tmp_path / "saved").mkdir()
    decoder.save_to_dir(folder)
    for other in (BeamSearchDecoderCTC.load_from_dir(folder), pickle.loads(pickle.dumps(decoder))):
        assert other.decode_beams(FRAMES) == decoder.decode_beams(FRAMES)


def test_decoding_in_parts(decoder):
    beams, *caches = decoder.get_starting_state()
    hot = HotwordScorer.build_scorer(["cab"])
    for start in range(0, len(FRAMES), 7):
        is_end = start + 7 >= len(FRAMES)
        chunk = FRAMES[start : start + 7]
        beams = decoder.partial_decode_beams(chunk, *caches, beams, start, hotword_scorer=hot, is_end=is_end)
    assert beams[0].text == decoder.decode(FRAMES, hotwords=["cab"])


def test_labels_in_capitals_give_capitals(decoder):
    upper = build_ctcdecoder([label.upper() for label in LABELS], "model.arpa")
    assert upper.decode(FRAMES) == decoder.decode(FRAMES).upper()


def test_what_it_cannot_honour_is_named(decoder):
    with pytest.raises(lmkit.UsageError, match="lm_start_state"):
        decoder.decode(FRAMES, lm_start_state=object())
    decoder.reset_params(lm_score_boundary=False)
    with pytest.raises(lmkit.UsageError, match="lm_score_boundary"):
        decoder.decode(FRAMES)
