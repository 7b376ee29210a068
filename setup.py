"""Compile each cython_ext/NAME.pyx into lmkit._core.NAME. The rest is in pyproject.toml."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

# One copy of Cython's memoryview support for all modules, which halves the build time.
SHARED = "lmkit._core._cyutility"
# Without fused multiply-add, every processor rounds alike and writes the same model.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
}
GENERATED = "build/cython"
INCLUDE = ["cython_ext/include", "lmkit/include"]


def size(source: Path) -> int:
    return sum(part.stat().st_size for part in source.with_suffix("").iterdir())


headers = sorted(str(header) for folder in INCLUDE for header in Path(folder).glob("*.h"))
extensions = [
    Extension(
        f"lmkit._core.{source.stem}",
        [str(source)],
        include_dirs=[*INCLUDE, numpy.get_include()],
        define_macros=[("LMKIT_MAX_ORDER", "64")],
        depends=headers,
        extra_compile_args=[*FLAGS, *os.environ.get("LMKIT_CFLAGS", "").split()],
    )
    # The largest go first, so that the threads end together.
    for source in sorted(Path("cython_ext").glob("*.pyx"), key=size, reverse=True)
]
extensions.insert(0, Extension(SHARED, ["_cyutility.c"], extra_compile_args=["-O2", "-g0"]))

os.makedirs(GENERATED, exist_ok=True)
setup(
    ext_modules=cythonize(
        extensions,
        build_dir=GENERATED,
        nthreads=os.cpu_count(),
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED,
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
