"""KenLM's Python module, on lmkit. See `lmkit.kenlm`."""

from lmkit._core.stepper import FullScoreReturn, State
from lmkit.kenlm import ARPALoadComplain, Config, LanguageModel, LoadMethod, Model

__all__ = ["ARPALoadComplain", "Config", "FullScoreReturn", "LanguageModel", "LoadMethod", "Model", "State"]
