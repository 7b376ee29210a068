"""The special tokens, which every vocabulary starts with."""

UNK, BOS, EOS = 0, 1, 2  # their ids, which are part of the file format
NO_WORD = 0xFFFFFFFF  # stands for a sentence boundary that is left out
MARKS = (b"<unk>", b"<s>", b"</s>")
SPACE_TOKEN = b"<space>"
