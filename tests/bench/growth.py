"""Ten times the files, links, volumes, media, holes, sets or depth may take ten times as long."""

import os
import random
from collections.abc import Callable
from pathlib import Path

from measure import Job, alternate, at_most, make_files, run, shell

# Three blocks of 16 KiB fill a volume of 64 kB.
VOLUME_DATA = 3 << 14
PLACES = "--need 2 -o a -o b -o c --allow-same-disk"
# Moves each medium between the folders `drive` and `discs`.
BURN = "test $TERCET_EVENT = insert || mv drive discs/$(printf %05d $TERCET_MEDIUM)"
LOAD = "ln -sfn discs/$(printf %05d $TERCET_MEDIUM) drive; test -e drive"

# For each command: its arguments, and what must happen before it.
Commands = dict[str, tuple[str, str]]


def on_a_set(packing: str = "", only: str = "in/0") -> Commands:
    """The commands that read or write the tree `in`."""
    return {
        "pack": (f"pack in {PLACES} {packing}", "rm -rf a b c"),
        "pack --force": (f"pack in {PLACES} {packing} --force", ""),
        "list": ("list a b", ""),
        "verify": ("verify a b c", ""),
        "verify --against": ("verify a b c --against in", ""),
        "unpack": ("unpack b c -o out", "rm -rf out"),
        "unpack --force": ("unpack b c -o out --force", ""),
        "unpack --only": (f"unpack b c -o out --only {only}", "rm -rf out"),
        "repair": ("repair a b c", "rm a/*piece*"),
        "copy": ("copy a -o d", "rm -rf d"),
        "remove": ("remove d --name in --yes", "tercet -q copy a -o d 2> /dev/null"),
        "repack": (f"repack a b --need 2 -o e -o f {packing} --allow-same-disk", "rm -rf e f"),
        "add": (f"add in {PLACES} {packing}", "rm -rf a b c"),
        "add again": (f"add in {PLACES} {packing}", "date > in/new"),
        "unpack --only, series": (f"unpack b c -o out --only {only}", "rm -rf out"),
    }


def files(count: int) -> Commands:
    make_files(Path("in"), count)
    shell("find in -type f > list")
    return {**on_a_set(), "--files-from": (f"pack --files-from list {PLACES}", "rm -rf a b c")}


def links(count: int) -> Commands:
    """The second names sort in another order than the first."""
    shell("mkdir -p in/0 in/1")
    for number, other in enumerate(random.Random(1).sample(range(count), count)):
        Path(f"in/0/{number}").write_bytes(os.urandom(8192))
        os.link(f"in/0/{number}", f"in/1/{other}")
    return on_a_set(only="in/1")


def volumes(count: int) -> Commands:
    shell(f"mkdir in; head -c {count * 2 // 3 * VOLUME_DATA} /dev/urandom > in/0")
    each_file = ("verify a/*piece* b/*piece* c/*piece*", "")
    return {**on_a_set("--volume-size 64K"), "verify, each file a source": each_file}


def media(count: int) -> Commands:
    shell(f"mkdir in; head -c {count * 2 // 3 * VOLUME_DATA} /dev/urandom > in/0; date > in/1")
    burn, load = (f"--one-by-one --change-command '{script}'" for script in (BURN, LOAD))
    packing = f"pack in --need 2 --parity 1 --volume-size 70K -o drive {burn}"
    return {
        "pack": (packing, "rm -rf discs drive; mkdir discs"),
        "unpack": (f"unpack drive -o out {load}", "rm -rf out"),
        "unpack --only": (f"unpack drive -o out --only in/0 {load}", "rm -rf out"),
        "verify": (f"verify drive {load}", ""),
        "verify, all at once": ("verify discs/*", ""),
    }


def holes(count: int) -> Commands:
    shell("mkdir in")
    with open("in/0", "wb") as file:
        for number in range(count):
            file.seek(number << 16)
            file.write(os.urandom(4096))
    return on_a_set()


def sets(count: int) -> Commands:
    shell(f"mkdir in; for n in $(seq 0 {count}); do head -c 1M /dev/urandom > in/$n; done")
    return {
        "add": (f"add in {PLACES} --set-size 1MiB", "rm -rf a b c"),
        "add again": (f"add in {PLACES}", "date > in/new"),
        "list": ("list a b", ""),
        "verify": ("verify a b c --all", ""),
        "unpack": ("unpack b c -o out", "rm -rf out"),
        "repair": ("repair a b c --all", "rm a/*piece*"),
        "copy": ("copy a -o d --all", "rm -rf d"),
    }


def depth(path_bytes: int) -> Commands:
    """Nested folders with a file in each. At each level, both paths grow by two bytes."""
    shell("mkdir in")
    folder = os.open("in", os.O_RDONLY)
    for _ in range(int((path_bytes / 2) ** 0.5)):
        file = os.open("f", os.O_WRONLY | os.O_CREAT, dir_fd=folder)
        os.write(file, b"text")
        os.close(file)
        os.mkdir("0", dir_fd=folder)
        parent, folder = folder, os.open("0", os.O_RDONLY, dir_fd=folder)
        os.close(parent)
    os.close(folder)
    return on_a_set()


# Each with the smaller of its two counts.
KINDS: dict[Callable[[int], Commands], int] = {
    files: 10_000,
    links: 2000,
    volumes: 960,
    media: 72,
    holes: 5000,
    sets: 30,
    depth: 3_200_000,
}


def growth(rounds: int) -> None:
    for kind, count in KINDS.items():
        few, many = (cpu_seconds(kind, it, rounds) for it in (count, 10 * count))
        for name in few:
            at_most(f"ten times the {kind.__name__}: CPU of {name}", many[name] / few[name], 13)


def cpu_seconds(kind: Callable[[int], Commands], count: int, rounds: int) -> dict[str, float]:
    """With few open files."""
    commands = kind(count)
    jobs = {
        f"{kind.__name__} {count}: {name}": Job(f"ulimit -n 256; exec tercet -q {command}", before)
        for name, (command, before) in commands.items()
    }
    costs = alternate(jobs, min(rounds, 3)).values()
    # Python cannot remove so deep a tree.
    shell("rm -rf ./*")
    return {name: cost.cpu_seconds for name, cost in zip(commands, costs, strict=True)}


def memory() -> None:
    """The options that multiply what is held."""
    make_files(Path("in"), 500_000)
    shell("find in -type f > list; head -c 20M /dev/urandom > data")
    for options in ("in", "--files-from list", "data --need 1 --parity 63"):
        cost = run(Job(f"exec tercet pack {options} -o p", "rm -rf p"))
        at_most(f"pack {options}: peak MiB", cost.peak_mib, 200)
