"""The compiled kernels: sources in cython_ext/, C interfaces (.pxd) and stubs (.pyi) here."""

from importlib.util import find_spec

from lmkit.errors import Error


class _NotBuiltError(Error, ImportError):
    pass


if find_spec(f"{__name__}.ngrams") is None:
    raise _NotBuiltError(
        f"{__path__[0]}: Python found lmkit's source, which is not compiled; "
        "work in another folder than the clone, or install it with `pip install -e .`"
    )
