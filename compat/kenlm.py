"""KenLM's Python module, on lmkit. See `lmkit.kenlm`."""

from lmkit.kenlm import ARPALoadComplain, Config, FullScoreReturn, LanguageModel, LoadMethod, Model, State

__all__ = ["ARPALoadComplain", "Config", "FullScoreReturn", "LanguageModel", "LoadMethod", "Model", "State"]
