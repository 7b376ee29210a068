"""Quantised back-off models."""
