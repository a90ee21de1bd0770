"""Recovery data: what it survives, and what it costs beside par2cmdline-turbo."""

import random
from collections.abc import Callable
from pathlib import Path

from measure import MIB, Job, at_least, at_most, compete, run, shell, size, warm

SECTOR = 4096
PLACES = "-o p/1 -o p/2 -o p/3 -o p/4"

# Each gives the offsets and lengths to overwrite in a file of some length.
PATTERNS: dict[str, Callable[[int], list[tuple[int, int]]]] = {
    "one burst": lambda n: [(n // 3, min(n // 50, 8 * MIB))],
    "one burst at the end": lambda n: [(n - min(n // 50, 8 * MIB), min(n // 50, 8 * MIB))],
    "1 sector in 500": lambda n: [
        (SECTOR * s, SECTOR) for s in random.sample(range(n // SECTOR), 1 + n // SECTOR // 500)
    ],
    "both ends": lambda n: [(0, 65536), (n - 65536, 65536)],
}


def spoil(path: Path, pattern: str) -> None:
    with path.open("r+b") as file:
        for offset, length in PATTERNS[pattern](path.stat().st_size):
            file.seek(offset)
            file.write(random.randbytes(length))


def survival() -> None:
    """Damages both of exactly K media. Any failure ends the run."""
    for piece_len in (20_000_000, 1_000_000_000):
        shell(f"rm -rf a b; head -c {2 * piece_len} /dev/urandom > data")
        shell("tercet pack -q data --need 2 -o a -o b --recovery 5% --no-page 2> /dev/null")
        shell("cksum a/*.piece* b/*.piece* > sums")
        at_most(f"{piece_len:,} B: medium / piece", size("a") / size("a/data.piece1"), 1.053)
        for pattern in PATTERNS:
            # One burst is in one file. The other patterns hit the recovery file too.
            for path in Path().glob("[ab]/*.piece?" if "burst" in pattern else "[ab]/*.piece*"):
                spoil(path, pattern)
            shell("tercet unpack a b -o - 2> /dev/null | cmp - data")
            shell("tercet repair -q --partial a; tercet repair -q --partial b")
            shell("cksum a/*.piece* b/*.piece* | cmp - sums")
            print(f"  {pattern}: restored, and repaired alone", flush=True)
    shell("rm -r a b data")


def release_1_0() -> None:
    """Release 1.0 restores sets made with the new options, and leaves recovery files alone."""
    shell("head -c 20M /dev/urandom > data")
    swap = "test $TERCET_EVENT = insert || mv drive discs/$TERCET_LABEL"
    in_turn = f"--one-by-one --change-command '{swap}' -o drive"
    # A copy ends with status 1 where a place lacks a piece that belongs there.
    for options, status in (("-o discs", 1), (in_turn, 0), (f"--volume-size 3M {in_turn}", 0)):
        shell(f"mkdir discs; tercet pack -q data --need 2 --parity 1 --recovery 5% {options}")
        shell("find discs -type f -name '*.piece1*' ! -name '*.recovery' -delete")
        shell("tercet-1.0 unpack $(find discs -type d) -o - 2> /dev/null | cmp - data")
        copy = "tercet copy -q $(find discs -type d) -o all 2> /dev/null"
        shell(f"set +e; {copy}; test $? = {status}")
        shell("cksum all/*.recovery > sums")
        shell("tercet-1.0 repair -q all -o new 2> /dev/null; cksum all/*.recovery | cmp - sums")
        shell("tercet-1.0 verify -q all new; rm -r discs all new")
    print("  release 1.0 restores and repairs sets with recovery data, packed at once or in turn")


def beside_par2(rounds: int) -> None:
    shell("head -c 2G /dev/urandom | tercet pack -q - --need 2 -o a -o b 2> /dev/null; rm -r b")
    shell("mkdir q; cp a/stdin.piece1 q/piece; cp a/stdin.piece1 intact")
    ours, theirs = "a/stdin.piece1", "q/piece"
    adding = {
        "tercet: add": Job(
            "exec tercet repair --partial a --recovery 5%", f"rm -f a/*.recovery; {warm(ours)}"
        ),
        "par2: add": Job(f"exec par2 create -qq -r5 {theirs}", f"rm -f q/*.par2; {warm(theirs)}"),
        # The limit: tercet reads the medium, where par2 is content with the page cache.
        "only reading": Job(f"exec dd if={ours} of=/dev/null bs=8M iflag=direct"),
    }
    costs = compete([{name: job} for name, job in adding.items()], rounds)
    at_least("add: par2 / tercet", costs["par2: add"].seconds / costs["tercet: add"].seconds, 3)

    def repair(command: str, path: str) -> Job:
        burst = f"dd if=/dev/urandom of={path} bs=1M seek=300 count=8 conv=notrunc status=none"
        return Job(command, f"{burst}; {warm(path)}", f"cmp {path} intact; rm -f {path}.1")

    repairing = {
        "tercet: repair": repair("exec tercet repair --partial a", ours),
        "par2: repair": repair(f"exec par2 repair -qq {theirs}.par2", theirs),
    }
    costs = compete([{name: job} for name, job in repairing.items()], rounds)
    ratio = costs["par2: repair"].seconds / costs["tercet: repair"].seconds
    at_least("repair of 8 MiB: par2 / tercet", ratio, 3)
    shell("rm -r a q intact")


def packing(rounds: int) -> None:
    for length in ("400MB", "4GB"):
        shell(f"head -c {length} /dev/urandom > data")
        pack, fresh = (
            f"exec tercet pack data --need 3 {PLACES}",
            f"rm -rf p; mkdir p; {warm('data')}",
        )
        jobs = {"without": Job(pack, fresh), "with": Job(f"{pack} --recovery 5%", fresh)}
        costs = compete([{name: job} for name, job in jobs.items()], rounds)
        ratio = costs["with"].seconds / costs["without"].seconds
        at_most(f"pack of {length}: with recovery data / without", ratio, 1.12)
        at_most(f"pack of {length} with recovery data: MiB", costs["with"].peak_mib, 150)
    shell("rm -r p data")


def long_pack() -> None:
    """It needs 57 GB of scratch space."""
    shell("mkdir p; head -c 1GB /dev/urandom > data")
    command = f"exec tercet pack - --need 3 {PLACES} --recovery 5% < <(for _ in $(seq 40); do cat data; done)"
    at_most("pack of 40 GB with recovery data: MiB", run(Job(command)).peak_mib, 150)


def recovery(rounds: int) -> None:
    survival()
    release_1_0()
    beside_par2(rounds)
    packing(rounds)
