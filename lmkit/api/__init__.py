"""The public classes and functions. Import them from `lmkit`."""
