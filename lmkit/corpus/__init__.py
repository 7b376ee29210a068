"""Corpora: what an input is, and the readers and writers of each format."""
