"""Fuzzing: `make fuzz` runs at length what the tests of this folder run briefly."""
