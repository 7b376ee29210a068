"""The trie, and the ways to fill it with counts."""
