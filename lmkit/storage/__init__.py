"""Bytes in and out: streams, compression, outputs that appear whole, and the binary container."""
