"""Restore case, accents, punctuation, spaces and spelling: sources of candidates, and a search over them."""
