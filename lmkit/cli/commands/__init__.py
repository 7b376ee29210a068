"""The commands, by job. Each parses its options, calls the library and prints."""
