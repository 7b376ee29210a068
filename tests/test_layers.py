"""The kernels lie below the library. import-linter guards the other layers, but cannot read Cython."""

import re

from helpers import ROOT

_IMPORT = re.compile(r"^\s*(?:from\s+(\S+)\s+c?import\s+(\([^)]*\)|.*)|c?import\s+(.*))", re.M)


def imports_from_above(source):
    names = []
    for package, members, modules in _IMPORT.findall(source):
        for item in (members or modules).strip("()").split(","):
            names += [f"{package}.{name}" if package else name for name in item.split()[:1]]
    return [name for name in names if re.match(r"\.\.|lmkit\b(?!\.(_core|errors)\b)", name)]


def test_every_form_of_import_is_seen():
    above = ["import os, lmkit.text", "  from lmkit.a cimport b", "from lmkit import (\n errors,\n api)"]
    assert list(map(imports_from_above, above)) == [["lmkit.text"], ["lmkit.a.b"], ["lmkit.api"]]
    assert not imports_from_above("from lmkit._core.ngrams cimport Level\nfrom lmkit.errors import DataError")


def test_the_kernels_import_only_each_other_and_the_errors():
    paths = [
        *ROOT.glob("cython_ext/**/*.p[xy][dix]"),
        *ROOT.glob("lmkit/_core/*.pxd"),
        *ROOT.glob("lmkit/_core/*.pyi"),
    ]
    assert {path.suffix for path in paths} == {".pyx", ".pxi", ".pxd", ".pyi"}
    found = {path.name: imports_from_above(path.read_text(encoding="utf-8")) for path in paths}
    assert {name: imports for name, imports in found.items() if imports} == {}
