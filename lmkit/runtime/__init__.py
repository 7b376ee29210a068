"""Threads, memory, progress and messages."""
