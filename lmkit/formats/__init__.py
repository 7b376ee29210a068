"""Other toolkits' files: ARPA and text counts."""
