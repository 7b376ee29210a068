from lmkit.integrations.pyctcdecode import BeamSearchDecoderCTC, LMBeam, OutputBeam, build_ctcdecoder

__all__ = ["BeamSearchDecoderCTC", "LMBeam", "OutputBeam", "build_ctcdecoder"]
