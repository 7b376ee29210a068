"""lmkit inside Transformers and flashlight, and its decoder beside pyctcdecode. This downloads Whisper."""

import numpy as np
import pytest
import torch
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
from pyctcdecode import build_ctcdecoder
from speech import LABELS, WORDS, sentences, spoken
from transformers import WhisperForConditionalGeneration, WhisperProcessor

import lmkit
from lmkit.integrations.flashlight import FlashlightLM
from lmkit.integrations.transformers import LogitsProcessor
from scripts.bench.decoders import flashlight_decoder

SENTENCE = " Quentin tuned the harpsichord."
SAID = sentences(30, seed=1)
UTTERANCES = [spoken(text, clarity=5, blur=1.2, seed=i) for i, text in enumerate(SAID)]


@pytest.fixture(scope="module")
def whisper(tmp_path_factory):
    """A model of one sentence, and a function that transcribes noise."""
    processor = WhisperProcessor.from_pretrained("openai/whisper-tiny")
    network = WhisperForConditionalGeneration.from_pretrained("openai/whisper-tiny")
    folder = tmp_path_factory.mktemp("whisper")
    processor.tokenizer.save_pretrained(folder)
    model = lmkit.train([SENTENCE] * 50, tokenizer=folder / "tokenizer.json")
    audio = np.random.default_rng(0).normal(0, 0.05, 48_000)
    features = processor(audio, sampling_rate=16_000, return_tensors="pt").input_features
    with torch.no_grad():
        encoded = network.model.encoder(features).last_hidden_state

    def transcribe(processors, **options):
        from transformers.modeling_outputs import BaseModelOutput

        ids = network.generate(
            encoder_outputs=BaseModelOutput(encoded),
            language="en",
            max_new_tokens=14,
            logits_processor=processors,
            **options,
        )
        return ids.tolist(), processor.decode(ids[0], skip_special_tokens=True)

    return model, transcribe


@pytest.mark.parametrize("options", [{}, {"num_beams": 2}, {"return_timestamps": True}], ids=str)
def test_whisper(whisper, options):
    model, transcribe = whisper
    plain = transcribe(None, **options)
    assert transcribe([LogitsProcessor(model, 0)], **options) == plain
    assert transcribe([LogitsProcessor(model, 5)], **options)[1].startswith(SENTENCE)
    assert SENTENCE not in plain[1]


def test_tensors_keep_their_type(whisper):
    scores = torch.zeros(1, 51865, dtype=torch.bfloat16)
    assert LogitsProcessor(whisper[0], 1)(torch.tensor([[50258]]), scores).dtype == torch.bfloat16
    decoder = lmkit.CTCDecoder(lmkit.train(sentences(100)), LABELS)
    batch = torch.tensor(spoken("ab ba")[None], requires_grad=True).bfloat16()
    assert decoder.decode_batch(batch) == ["ab ba"]


@pytest.fixture
def model():
    model = lmkit.train(sentences(300))
    model.save("model.arpa")
    return model


def test_flashlight_decodes_as_with_its_own_kenlm(model):
    words = [*WORDS, "<unk>"]
    theirs, ours = KenLM("model.arpa", Dictionary(words)), FlashlightLM(model, Dictionary(words))
    assert isinstance(ours, flashlight.LM)
    decoders = [flashlight_decoder(lm, LABELS, words, 0.6, 0.5, 25) for lm in (theirs, ours)]
    assert list(map(decoders[0], UTTERANCES)) == list(map(decoders[1], UTTERANCES))
    state, score = ours.score(ours.start(False), WORDS.index("ab"))
    assert score + ours.finish(state)[1] == pytest.approx(model.score("ab"), abs=1e-5)


def test_the_weights_mean_what_they_do_in_pyctcdecode(model):
    theirs = build_ctcdecoder(LABELS, "model.arpa", WORDS, alpha=0.8, beta=1.5)
    ours = lmkit.CTCDecoder(model, LABELS, 0.8, 1.5)
    for frames in UTTERANCES:
        text, _, _, acoustic, total = theirs.decode_beams(frames)[0]
        found = ours.nbest(frames, 20)
        (alike,) = (one for one in found if one.text == text)
        assert alike.score - alike.acoustic_score == pytest.approx(total - acoustic, abs=1e-3)
        assert found[0].score >= total - 1e-3  # pyctcdecode drops more alignments.
    errors = [lmkit.word_error_rate(map(one.decode, UTTERANCES), SAID).errors for one in (ours, theirs)]
    assert errors[0] <= errors[1]
