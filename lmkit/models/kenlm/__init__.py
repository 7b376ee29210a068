"""KenLM's binary files, mapped and scored as they are. docs/kenlm.md describes the format."""
