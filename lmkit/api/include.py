"""Where the C header is."""

import os


def get_include() -> str:
    """Return the folder of `lmkit.h`, with which a C or C++ program scores a hashed model.

    >>> import os
    >>> os.listdir(lmkit.get_include())
    ['lmkit.h']
    """
    return os.path.join(os.path.dirname(os.path.dirname(os.path.abspath(__file__))), "include")
