from lmkit.integrations.pyctcdecode import HotwordScorer, LanguageModel

__all__ = ["HotwordScorer", "LanguageModel"]
