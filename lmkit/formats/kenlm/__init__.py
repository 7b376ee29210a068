"""KenLM's binary files, mapped and scored as they are. See docs/maintainers/kenlm-format.md."""
