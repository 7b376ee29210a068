"""Slow, obvious versions of the models, which share no code with lmkit."""
