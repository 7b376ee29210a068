"""The topic model that HPYD trains."""
