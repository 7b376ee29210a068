"""The sort, runs and merge that fill the trie with counts, and counts files."""
