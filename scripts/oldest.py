"""For `make oldest`: pin each dependency to its lower bound, and check that an installation has them.

python scripts/oldest.py pins     prints the constraints for pip
python scripts/oldest.py check    fails unless those versions and the portable C loops are in use
"""

import re
import sys
from importlib import metadata
from pathlib import Path

_PROJECT = Path(__file__).parent.parent / "pyproject.toml"


def lower_bounds() -> dict[str, str]:
    return dict(re.findall(r'"([A-Za-z][\w.-]*)(?:\[[\w,]+\])?>=([0-9.]+)', _PROJECT.read_text()))


def check() -> None:
    from packaging.version import Version

    from lmkit._core import process

    if not Path(process.__file__).is_relative_to(sys.prefix):
        sys.exit(f"lmkit is imported from {process.__file__}, and not from the installation")
    if not process.PORTABLE:
        sys.exit("the kernels were compiled without -DLMKIT_PORTABLE")
    installed = {one.name.lower().replace("_", "-"): one.version for one in metadata.distributions()}
    for name, bound in lower_bounds().items():
        version = installed.get(name.lower())  # Not every extra is needed by the tests.
        if version is not None and Version(version) != Version(bound):
            sys.exit(f"{name} is at {version}, and its lower bound is {bound}")
        print(name, version or "is not installed")
    print(f"Python {sys.version.split()[0]}, with the portable C loops")


if __name__ == "__main__":
    if sys.argv[1:] == ["check"]:
        check()
    elif sys.argv[1:] == ["pins"]:
        print("\n".join(f"{name}=={bound}" for name, bound in lower_bounds().items()))
    else:
        sys.exit(__doc__)
