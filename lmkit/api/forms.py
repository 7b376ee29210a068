"""The form in which a command or a cluster writes the model that it has made."""

from dataclasses import dataclass

from lmkit.api.model import Model
from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.limits import MAX_BITS, MIN_BITS
from lmkit.storage.output import Output, is_arpa_name


@dataclass(frozen=True)
class ModelForm:
    """With none of these, a model is saved as the kind that it is."""

    arpa: bool = False
    quantize: int | None = None
    hashed: bool = False

    @classmethod
    def of(
        cls, path: str, arpa: bool = False, quantize: int | None = None, hashed: bool = False
    ) -> "ModelForm":
        """Check the options, and let the output's name ask for ARPA too."""
        arpa = arpa or is_arpa_name(path)
        if quantize is not None:
            check_integer("quantize", quantize, MIN_BITS, MAX_BITS)
        if quantize and hashed:
            raise UsageError("give either --quantize for a smaller model, or --hashed for a faster one")
        if arpa and (quantize or hashed):
            kind = "hashed" if hashed else "quantised"
            raise UsageError(f"a {kind} model is binary, and the output is to be ARPA; choose one")
        return cls(bool(arpa), quantize, bool(hashed))

    @property
    def needs_backoff(self) -> bool:
        return self != ModelForm()

    def write(self, model: Model, output: Output) -> Model:
        """Write a model in this form, and return what was written."""
        if self.quantize or self.hashed:
            from lmkit.api.derived import hashed, quantize

            model = quantize(model, self.quantize) if self.quantize else hashed(model)
        (model.save_arpa if self.arpa else model.save)(output)
        return model
