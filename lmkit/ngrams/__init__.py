"""The trie of n-grams, and the columns over it."""
