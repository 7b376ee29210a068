"""Streams, encodings, the sentence rules and vocabularies."""
