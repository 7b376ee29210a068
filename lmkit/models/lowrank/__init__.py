"""The low-rank model that PLRE trains."""
