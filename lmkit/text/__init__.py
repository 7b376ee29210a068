"""Tokenizers, normalisers and vocabularies."""
