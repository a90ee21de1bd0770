"""Reading a set in place: comparing it with the originals, and mounting it."""

from pathlib import Path

from measure import Job, at_most, compete, make_files, shell, warm
from peers import PLACES

SOURCES = "p/2 p/3 p/4"
MOUNT = f"tercet mount {SOURCES} view"
UNMOUNT = "fusermount3 -u view"


def start(mount: str) -> str:
    """A script that leaves `mount` serving `view` in the background."""
    wait = "timeout 120 sh -c 'until mountpoint -q view; do sleep 0.01; done'"
    return f"mkdir -p view; {mount} > mount.log 2>&1 & {wait}"


def against(folder: str, name: str, rounds: int) -> None:
    """The originals are in the page cache, as after a pack. Only `verify` bypasses it for the set."""
    tree = f"{folder}/{name}"
    shell(f"mkdir p; tercet pack -q {tree} --need 3 {PLACES}")
    verify = Job(f"exec tercet verify p/* --against {tree}", warm(tree))
    unpack = Job("exec tercet unpack p/* -o $(mktemp -d out.XXXX)", warm("p"))
    costs = compete([{"verify --against": verify}, {"unpack": unpack}], rounds)
    compared = costs["verify --against"]
    at_most("tree: verify --against / unpack", compared.seconds / costs["unpack"].seconds, 1)
    at_most("tree: verify --against, peak MiB", compared.peak_mib, 200)


def mount(folder: str, name: str, rounds: int) -> None:
    _long_file(rounds)
    _tree(folder, name, rounds)
    _million_files(rounds)


def _pack_and_lose_a_piece(path: str) -> None:
    shell(f"rm -rf p; mkdir p; tercet pack -q {path} --need 3 {PLACES}; rm -r p/1")


def _long_file(rounds: int) -> None:
    shell("head -c 1G /dev/urandom > data")
    _pack_and_lose_a_piece("data")
    shell(f"{start(MOUNT)}; cmp data view/data; {UNMOUNT}; rm data")
    read = Job("cat view/data", f"{warm('p')}; {start(MOUNT)}", UNMOUNT)
    unpack = Job(f"exec tercet unpack {SOURCES} -o -", warm("p"))
    costs = compete([{"cat through the mount": read}, {"unpack -o -": unpack}], rounds)
    ratio = costs["cat through the mount"].seconds / costs["unpack -o -"].seconds
    at_most("1 GiB: read through the mount / unpack -o -", ratio, 2)


def _tree(folder: str, name: str, rounds: int) -> None:
    _pack_and_lose_a_piece(f"{folder}/{name}")
    shell(f"restic -q -r repo init; cd {folder}; restic -q -r $OLDPWD/repo backup {name}")
    # tar reads no file if its output is /dev/null.
    ours = Job(f"tar -cf - -C view {name} | wc -c", f"{warm('p')}; {start(MOUNT)}", UNMOUNT)
    restic = Job(
        f"tar -cf - -C view/snapshots/latest/ {name} | wc -c",
        f"{warm('repo')}; {start('restic -r repo mount --no-lock view')}; ls view/snapshots",
        UNMOUNT,
    )
    costs = compete([{"tar of tercet mount": ours}, {"tar of restic mount": restic}], rounds)
    ratio = costs["tar of tercet mount"].seconds / costs["tar of restic mount"].seconds
    at_most("tree: tar of the mount / of restic mount", ratio, 1)


def _million_files(rounds: int) -> None:
    make_files(Path("many"), 1_000_000)
    _pack_and_lose_a_piece("many")
    # The mount is the job's own process, so that its memory is measured.
    wait = "until test -s view/many/999/file-999.txt; do sleep 0.05; done"
    job = Job(f"({wait}; {UNMOUNT}) & exec {MOUNT}", "mkdir -p view")
    cost = compete([{"mount a million files": job}], rounds)["mount a million files"]
    at_most("a million files: seconds to mount", cost.seconds, 3)
    at_most("a million files: peak MiB of the mount", cost.peak_mib, 300)
