"""Smoothing methods: counts in, a model out."""
