"""Decoding with a model: CTC beam search, rescoring, and word error rates."""
