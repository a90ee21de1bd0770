"""Checks the source against the rules of docs/architecture.md, and prints each breach."""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

CRATES = Path(__file__).resolve().parents[1] / "crates"
SYSTEM_CALL = re.compile(r"\b(rustix|libc|windows_sys|signal_hook)\b|\bstd::(\{[^;]*\b)?os::")
STRING = re.compile(r'"(?:[^"\\]|\\.)*"', re.DOTALL)
COMMENT = re.compile(r"^\s*//.*$", re.MULTILINE)
TEST_MODULE = re.compile(r"^#\[cfg\((all\()?test\b.*\n(pub\S* )?mod \w+ \{", re.MULTILINE)
DEFINITION = re.compile(r"^(pub\S* )?(fn|struct|enum|trait|impl|const|static)\b", re.MULTILINE)
CHANGE = re.compile(r"\bWritablePlace\b|tercet_store::connect|\bfs::(rename|remove_\w+|write)\b")
# The scratch folder is tercet's own, and `connect` hands out places that only read.
MAY_CHANGE_PLACES = {"publish", "runtime", "scratch"}
COMMAND_LINE = re.compile(r"(?<![\w-])--[a-z]|(?<![\w-])-o\b|`tercet ")

Module = tuple[str, ...]


def source_of(file: Path) -> str:
    """The file without its comments and unit tests."""
    text = file.read_text()
    tests = TEST_MODULE.search(text)
    return COMMENT.sub("", text[: tests.start()] if tests else text)


def modules_of(crate: Path) -> dict[Module, Path]:
    modules = {}
    for file in sorted((crate / "src").rglob("*.rs")):
        parts = file.relative_to(crate / "src").with_suffix("").parts
        if not any(part.endswith(("tests", "simulator")) for part in parts):
            modules[parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts] = file
    return modules


def paths_in(source: str) -> Iterator[list[str]]:
    """Each path that starts with `crate` or `super`, with one level of braces expanded."""
    for found in re.finditer(r"\b((?:crate|super)(?:::\w+)*)(?:::\{([^;]*)\};)?", source):
        start = found[1].split("::")
        if found[2]:
            yield from (start + item.split("::") for item in re.findall(r"[\w:]+", found[2]))
        elif len(start) > 1:
            yield start


def imports_of(module: Module, modules: dict[Module, Path]) -> set[Module]:
    imported = set()
    for path in paths_in(STRING.sub("", source_of(modules[module]))):
        ups = path.count("super")
        absolute = (*module[: len(module) - ups], *path[ups:]) if ups else tuple(path[1:])
        while absolute not in modules:
            absolute = absolute[:-1]
        imported.add(absolute)
    return imported - {module}


def breaches_of_file(crate: str, module: Module, file: Path) -> Iterator[str]:
    source = source_of(file)
    if crate != "platform" and SYSTEM_CALL.search(STRING.sub("", source)):
        yield "calls the operating system; that belongs in crates/platform"
    if file.stem in ("lib", "mod") and DEFINITION.search(source):
        yield "defines something; it may hold only docs, `mod` and `pub use`"
    if crate == "archive" and not MAY_CHANGE_PLACES & set(module) and CHANGE.search(source):
        yield "can change a place; that belongs in publish/"
    # The note on each medium is a document for the user of the command.
    if crate == "archive" and "note" not in module:
        for text in filter(COMMAND_LINE.search, STRING.findall(source)):
            yield f"names a command or a flag, which is for the CLI to add: {text}"


def breaches_of_imports(crate: str, module: Module, imported: set[Module]) -> Iterator[str]:
    may_use_operations = crate != "archive" or module in ((), ("set",))
    for other in sorted(imported):
        if not other:
            yield "imports through the crate's root; import from the module that defines it"
        elif other[0] == "ops" and module[:2] != other[:2] and not may_use_operations:
            yield f"imports the operation {'::'.join(other)}; move what they share below ops/"


def breaches_of_crate(crate: Path) -> Iterator[str]:
    modules = modules_of(crate)
    graph = {module: imports_of(module, modules) for module in modules}
    for module, file in modules.items():
        own = breaches_of_file(crate.name, module, file)
        for breach in (*own, *breaches_of_imports(crate.name, module, graph[module])):
            yield f"{file.relative_to(CRATES.parent)}: {breach}"
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        cycle = " <- ".join("::".join(module) for module in error.args[1])
        yield f"crates/{crate.name}: these import each other: {cycle}"


def main() -> int:
    crates = [crate for crate in sorted(CRATES.iterdir()) if (crate / "src").is_dir()]
    breaches = [breach for crate in crates for breach in breaches_of_crate(crate)]
    print("\n".join(breaches) or f"The structure of {len(crates)} crates follows the rules.")
    return 1 if breaches else 0


if __name__ == "__main__":
    sys.exit(main())
