"""lmkit.h under other compilers and on other systems. `make platforms` runs this, and names the packages."""

from pathlib import Path

import numpy as np
import pytest
from header import ENVIRONMENT, HERE, compiled, output_of, rows_of, write_case

# The compiler, and what runs its program.
PLATFORMS = {
    "gcc-c99": ("gcc -std=c99", ""),
    "gcc-c++11": ("g++ -x c++ -std=c++11", ""),
    "gcc-c++20": ("g++ -x c++ -std=c++20", ""),
    "clang-c99": ("clang -std=c99", ""),
    "clang-c++11": ("clang++ -x c++ -std=c++11", ""),
    "x86-32": ("i686-linux-gnu-gcc -std=c99 -static", "qemu-i386"),
    "aarch64": ("aarch64-linux-gnu-gcc -std=c99 -static", "qemu-aarch64"),
    "windows": ("x86_64-w64-mingw32-gcc -std=c99", "wine"),
}


@pytest.fixture(scope="module", autouse=True)
def _wine_prefix(tmp_path_factory):
    """It has a link to /, which setuptools would follow without end if it lay in the checkout."""
    ENVIRONMENT["WINEPREFIX"] = str(tmp_path_factory.mktemp("wine"))


@pytest.mark.parametrize("optimization", ["-O0", "-O2", "-O3"])
@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_scores_are_the_same_to_the_bit(platform, optimization):
    compiler, runner = PLATFORMS[platform]
    program = compiled(f"{compiler} {optimization}", HERE / "scores.c", "./scores.exe")
    for order in (1, 2, 6):
        expected = write_case(Path(), order)
        np.testing.assert_array_equal(rows_of(*runner.split(), program, "model.lm", "tokens.txt"), expected)


@pytest.mark.parametrize("limit", [3, 64])
def test_the_least_and_the_greatest_limit_on_the_order(limit):
    program = compiled(f"gcc -std=c99 -O3 -DLMKIT_MAX_ORDER={limit}", HERE / "scores.c", "./scores")
    expected = write_case(Path(), limit)
    np.testing.assert_array_equal(rows_of(program, "model.lm", "tokens.txt"), expected)
    if limit == 3:
        write_case(Path(), 4)
        assert "LMKIT_MAX_ORDER" in output_of(program, "model.lm", "tokens.txt", code=1)
