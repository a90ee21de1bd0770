"""Checks the source against the rules of docs/architecture.md, and prints each breach."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

CRATES = Path(__file__).resolve().parents[1] / "crates"
SYSTEM_CALL = re.compile(r"\b(rustix|libc|windows_sys|signal_hook)\b|\bstd::(\{[^;]*\b)?os::")
STRING = re.compile(r'"(?:[^"\\]|\\.)*"', re.DOTALL)
COMMENT = re.compile(r"^\s*//.*$", re.MULTILINE)
TEST_MODULE = re.compile(r"^#\[cfg\((all\()?test\b.*\n(pub\S* )?mod \w+ \{", re.MULTILINE)
CHANGE = re.compile(r"\bWritablePlace\b|tercet_store::connect|\bfs::(rename|remove_\w+|write)\b")
# The scratch folder is tercet's own, and `connect` hands out places that only read.
MAY_CHANGE_PLACES = {"publish", "runtime", "scratch"}
COMMAND_LINE = re.compile(r"(?<![\w-])--[a-z]|(?<![\w-])-o\b|`tercet ")

# The modules of crates/archive. Each imports only from the lines below its own.
LAYERS = [
    {"api"},
    {"ops", "page"},
    {"create", "media"},
    {"entries", "publish"},
    {"health", "series"},
    {"records"},
    {"discover", "encoder", "input"},
    {"left_out", "payload", "placement", "volume"},
    {"pattern", "runtime", "text_file"},
    {"diagnostics", "dir_cursor", "entry", "temporary"},
]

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


def imports_of(file: Path) -> set[str]:
    """The top-level modules that a file names."""
    return set(re.findall(r"\bcrate::(\w+)", STRING.sub("", source_of(file))))


def breaches_of_file(crate: str, module: Module, file: Path) -> Iterator[str]:
    source = source_of(file)
    if crate != "platform" and SYSTEM_CALL.search(STRING.sub("", source)):
        yield "calls the operating system; that belongs in crates/platform"
    if crate == "archive" and not MAY_CHANGE_PLACES & set(module) and CHANGE.search(source):
        yield "can change a place; that belongs in publish/"
    if crate == "archive":
        for text in filter(COMMAND_LINE.search, STRING.findall(source)):
            yield f"names a command or a flag, which is for the CLI to add: {text}"


def breaches_of_layers(module: Module, file: Path) -> Iterator[str]:
    level = {name: level for level, names in enumerate(LAYERS) for name in names}
    if module[0] not in level:
        yield "is in no layer; add it to LAYERS and to docs/architecture.md"
        return
    for other in sorted(imports_of(file) - {module[0]}):
        if level.get(other, -1) <= level[module[0]]:
            yield f"imports {other}, which is not in a lower layer"
    for operation in sorted(set(re.findall(r"\bcrate::ops::(\w+)", source_of(file)))):
        if module[:2] not in (("ops", operation), ("api",)):
            yield f"imports the operation {operation}; move what they share below ops/"


def breaches_of_crate(crate: Path) -> Iterator[str]:
    for module, file in modules_of(crate).items():
        breaches = list(breaches_of_file(crate.name, module, file))
        if crate.name == "archive" and module:
            breaches += breaches_of_layers(module, file)
        yield from (f"{file.relative_to(CRATES.parent)}: {breach}" for breach in breaches)


def main() -> int:
    crates = [crate for crate in sorted(CRATES.iterdir()) if (crate / "src").is_dir()]
    breaches = [breach for crate in crates for breach in breaches_of_crate(crate)]
    print("\n".join(breaches) or f"The structure of {len(crates)} crates follows the rules.")
    return 1 if breaches else 0


if __name__ == "__main__":
    sys.exit(main())
