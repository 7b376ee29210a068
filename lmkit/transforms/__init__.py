"""A model in, a model out."""
