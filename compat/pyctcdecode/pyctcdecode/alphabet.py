from lmkit.integrations.pyctcdecode import BLANK_TOKEN_PTN, UNK_TOKEN, UNK_TOKEN_PTN, Alphabet

__all__ = ["BLANK_TOKEN_PTN", "UNK_TOKEN", "UNK_TOKEN_PTN", "Alphabet"]
