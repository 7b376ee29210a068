"""A back-off model in hash tables, which score fastest and which lmkit.h can read."""
