"""What `add` costs: a first run, a small change to a million files, and reading 500 sets."""

import json
from pathlib import Path

from measure import Job, alternate, at_most, compete, make_files, shell, warm

PLACES = "--need 2 -o a -o b -o c --allow-same-disk"
FILES = 1_000_000


def series(folder: str, name: str, rounds: int) -> None:
    shell("head -c 1G /dev/urandom > random")
    for what, path in (("tree", f"{folder}/{name}"), ("random", "random")):
        first_run(what, path, rounds)
    small_change(rounds)
    many_sets()


def first_run(what: str, path: str, rounds: int) -> None:
    before = f"rm -rf a b c; {warm(path)}"
    rivals = [
        {f"{what}: {verb}": Job(f"exec tercet {verb} {path} {PLACES}", before)}
        for verb in ("add", "pack --verify")
    ]
    add, pack = compete(rivals, rounds).values()
    at_most(f"{what}: first add / pack --verify", add.seconds / pack.seconds, 1.5)


def small_change(rounds: int) -> None:
    make_files(Path("many"), FILES)
    add, backup = f"tercet add many {PLACES} --index index", "restic -q -r repo backup many"
    report = json.loads(shell(f"rm -rf a b c; sleep 3; {add} --json"))
    shell(f"restic -q -r repo init; {backup}")
    at_most("index: bytes a file, as stored", report["sets"][0]["index_size"] / FILES, 70)
    walk = "find many -printf '%s %T@\\n'"
    change = "for n in $(seq 0 10 990); do head -c 2000 /dev/urandom > $(mktemp -p many/$n); done"
    jobs = {
        "add": Job(f"exec {add}", f"{change}; {walk} > /dev/null"),
        "restic": Job(f"exec {backup}"),
        "find": Job(f"exec {walk}"),
    }
    costs = alternate(jobs, rounds)
    ours = costs["add"]
    at_most("100 new files in a million: add / find", ours.seconds / costs["find"].seconds, 3)
    at_most("100 new files in a million: add / restic", ours.seconds / costs["restic"].seconds, 1)
    at_most("100 new files in a million: peak MiB", ours.peak_mib, 300)


def many_sets() -> None:
    shell("rm -rf a b c; mkdir few; for n in $(seq 500); do head -c 1M /dev/urandom > few/$n; done")
    shell(f"tercet -q add few {PLACES} --set-size 1MiB")
    unpack = Job("ulimit -n 256; exec tercet -q unpack a b c -o out", after="diff -r few out/few")
    alternate({"unpack of 500 sets, with 256 open files": unpack}, 1)
