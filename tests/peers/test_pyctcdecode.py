"""compat/pyctcdecode inside Transformers, on a folder that pyctcdecode saved. This downloads wav2vec 2.0."""

import json
import subprocess
import sys

import numpy as np
from pyctcdecode import build_ctcdecoder
from transformers import Wav2Vec2Processor, Wav2Vec2ProcessorWithLM

import lmkit

NETWORK = "facebook/wav2vec2-base-960h"
AUDIO = "/usr/share/pocketsphinx/test/data/goforward.raw"
PROGRAM = """
import json, sys
import numpy as np, kenlm, pyctcdecode, torch, transformers

assert all(one.__module__.startswith("lmkit") for one in (pyctcdecode.build_ctcdecoder, kenlm.Model))
audio = np.fromfile(sys.argv[2], "<i2").astype(np.float32) / 32768
# In Transformers 5.27, Wav2Vec2ProcessorWithLM.from_pretrained fails before it reaches any decoder.
plain = transformers.Wav2Vec2Processor.from_pretrained(sys.argv[1])
decoder = pyctcdecode.BeamSearchDecoderCTC.load_from_dir("saved")
processor = transformers.Wav2Vec2ProcessorWithLM(plain.feature_extractor, plain.tokenizer, decoder)
network = transformers.Wav2Vec2ForCTC.from_pretrained(sys.argv[1])
with torch.no_grad():
    logits = network(**processor(audio, sampling_rate=16000, return_tensors="pt")).logits.numpy()
np.save("logits.npy", logits[0])
parts = {name: getattr(processor, name) for name in ("tokenizer", "feature_extractor", "decoder")}
pipeline = transformers.pipeline("automatic-speech-recognition", network, **parts)
one = processor.decode(logits[0], output_word_offsets=True, alpha=0.6, hotwords=["METERS"])
texts = [one.text, *processor.batch_decode(logits).text]
print(json.dumps([texts, one.word_offsets, pipeline(audio, return_timestamps="word")]))
"""


def test_transformers_runs_on_the_stand_in(install):
    lmkit.train(["GO FORWARD TEN METERS", "GO BACK TWO METERS", "TURN LEFT"], "wb").save("model.arpa")
    plain = Wav2Vec2Processor.from_pretrained(NETWORK)
    ids = plain.tokenizer.get_vocab()
    theirs = build_ctcdecoder(sorted(ids, key=ids.get), "model.arpa")
    Wav2Vec2ProcessorWithLM(plain.feature_extractor, plain.tokenizer, theirs).save_pretrained("saved")
    command = [sys.executable, "-c", PROGRAM, NETWORK, AUDIO]
    done = subprocess.run(command, env=install("compat/pyctcdecode"), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]

    texts, offsets, piped = json.loads(done.stdout)
    text, _, frames, *_ = theirs.decode_beams(np.load("logits.npy"))[0]
    assert [*texts, piped["text"]] == [text] * 3 == ["GO FORWARD TEN METERS"] * 3
    expected = np.array([times for _, times in frames])
    np.testing.assert_allclose(
        [(one["start_offset"], one["end_offset"]) for one in offsets], expected, atol=1
    )
    np.testing.assert_allclose([chunk["timestamp"] for chunk in piped["chunks"]], expected / 50, atol=0.03)
