"""Files: the binary container, ARPA and text counts."""
