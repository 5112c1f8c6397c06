#!/usr/bin/env python3
"""Fails if the modules of a crate import one another in a circle.

Cargo forbids circles between crates, and nothing in Rust forbids them between modules. This looks
at single files, and at the folders of each level taken as wholes. A re-export counts as an import,
and code under `#[cfg(test)]` does not. Arguments are `src` folders; without any, all are checked.
"""

import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

Module = tuple[str, ...]
Imports = dict[Module, set[Module]]

NOT_CODE = re.compile(r"""//[^\n]*|r(\#*)".*?"\1|'(?:\\.|[^\\'])'|"(?:\\.|[^\\"])*\"""", re.DOTALL)
TEST_MODULE = re.compile(r"^#\[cfg\(test\)\]\nmod \w+ \{.*?^\}", re.DOTALL | re.MULTILINE)
USE = re.compile(r"\buse\s+([^;]+);")
# `$crate::` in a macro is resolved where the macro is called.
PATH = re.compile(r"(?<![\w:$])\w+(?:::\w+)+")
INNERMOST_BRACES = re.compile(r"((?:\w+::)*)\{([^{}]*)\}")


def module_of(file: Path, source: Path) -> Module:
    parts = file.relative_to(source).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("lib", "main", "mod") else parts


def expand(tree: str) -> list[str]:
    """`a::{b, c::d}` gives `a::b` and `a::c::d`."""
    tree = re.sub(r"\s+as\s+\w+|\s+", "", tree)
    while found := INNERMOST_BRACES.search(tree):
        paths = [found[1] + item for item in found[2].split(",") if item]
        tree = tree[: found.start()] + ",".join(paths) + tree[found.end() :]
    return tree.split(",")


def paths_in(file: Path) -> Iterator[list[str]]:
    code = NOT_CODE.sub("", TEST_MODULE.sub("", file.read_text()))
    for tree in USE.findall(code):
        yield from (path.split("::") for path in expand(tree))
    yield from (path.split("::") for path in PATH.findall(USE.sub("", code)))


def resolve(path: list[str], here: Module, modules: set[Module]) -> Module:
    """The module of this crate that a path leads to. A path into another crate gives `here`."""
    module = here
    for name in path:
        if name == "crate":
            module = ()
        elif name == "super":
            module = module[:-1]
        elif (*module, name) in modules:
            module = (*module, name)
        elif name != "self":
            break
    return module


def imports_of(source: Path) -> Imports:
    files = {module_of(file, source): file for file in source.rglob("*.rs")}
    files = {module: file for module, file in files.items() if "tests" not in module}
    return {
        module: {resolve(path, module, set(files)) for path in paths_in(file)} - {module}
        for module, file in files.items()
    }


def between_siblings(imports: Imports) -> Imports:
    """Counts each import as one between the two folders or files at which its ends part ways."""
    siblings: Imports = defaultdict(set)
    for module, targets in imports.items():
        for target in targets:
            for depth, (ours, theirs) in enumerate(zip(module, target, strict=False), start=1):
                if ours != theirs:
                    siblings[module[:depth]].add(target[:depth])
                    break
    return siblings


def find_circle(imports: Imports) -> list[Module]:
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return list(reversed(error.args[1]))
    return []


def circles(imports: Imports) -> Iterator[str]:
    remaining = {module: set(targets) for module, targets in imports.items()}
    while circle := find_circle(remaining):
        yield " -> ".join("::".join(module) or "crate" for module in circle)
        # Take one import away, to find the next circle.
        importer, imported = max(pairwise(circle), key=lambda pair: len(pair[0]) - len(pair[1]))
        remaining[importer].remove(imported)


def main() -> int:
    sources = [Path(argument) for argument in sys.argv[1:]]
    if not sources:
        manifests = subprocess.check_output(["git", "ls-files", "*/Cargo.toml"], text=True)
        sources = [Path(manifest).parent / "src" for manifest in manifests.split()]

    status = 0
    for source in sources:
        imports = imports_of(source)
        for circle in sorted({*circles(imports), *circles(between_siblings(imports))}):
            print(f"{source}: {circle}")
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
