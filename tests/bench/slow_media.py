"""Slow drives, made from loop devices that a cgroup throttles. It needs root."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from measure import Job, alternate, at_most, compete, shell, size, warm

RATE = 30_000_000
CGROUPS = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Drive:
    folder: str
    device: str

    def number(self) -> str:
        """`MAJOR:MINOR`."""
        return Path(f"/sys/block/{self.device}/dev").read_text().strip()

    def bytes_read(self) -> int:
        return 512 * int(Path(f"/sys/block/{self.device}/stat").read_text().split()[2])


@contextmanager
def drive(folder: str) -> Iterator[Drive]:
    shell(f"truncate -s 1G {folder}.img; mkdir {folder}")
    shell(f"mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 {folder}.img")
    shell(f"mount -o loop {folder}.img {folder}")
    try:
        yield Drive(folder, Path(shell(f"findmnt -no SOURCE {folder}").strip()).name)
    finally:
        shell(f"umount {folder}")


@contextmanager
def throttle(drives: list[Drive]) -> Iterator[str]:
    """Yields a script that makes these drives slow for the shell that runs it."""
    is_v1 = (CGROUPS / "blkio").is_dir()
    group = (CGROUPS / "blkio" if is_v1 else CGROUPS) / f"tercet-bench-{os.getpid()}"
    group.mkdir()
    try:
        for number in map(Drive.number, drives):
            if is_v1:
                (group / "blkio.throttle.read_bps_device").write_text(f"{number} {RATE}")
                (group / "blkio.throttle.write_bps_device").write_text(f"{number} {RATE}")
            else:
                (group / "io.max").write_text(f"{number} rbps={RATE} wbps={RATE}")
        yield f"echo $$ > {group}/cgroup.procs"
    finally:
        group.rmdir()


def evict(folders: str) -> str:
    each = "dd if={} iflag=nocache count=0 status=none"
    return f"find {folders} -type f -exec {each} \\;"


def slow_media(rounds: int) -> None:
    if os.geteuid() != 0:
        print("skipped: throttling needs root")
        return
    with ExitStack() as stack:
        drives = [stack.enter_context(drive(f"drive{number}")) for number in range(1, 5)]
        side_by_side(drives, rounds)
        one_slow(drives[0], rounds)


def side_by_side(drives: list[Drive], rounds: int) -> None:
    """Four slow drives take as long as one piece does."""
    shell("head -c 450M /dev/urandom > data")
    places = " ".join(f"{drive.folder}/set" for drive in drives)
    outputs = " ".join(f"-o {place}" for place in places.split())
    with throttle(drives) as slow:
        jobs = {
            "pack": Job(
                f"{slow}; exec tercet pack -q data --need 3 {outputs}",
                f"rm -rf {places}; {warm('data')}",
            ),
            "unpack": Job(
                f"{slow}; exec tercet unpack {places} -o out", evict(places), "rm -r out"
            ),
            "verify": Job(f"{slow}; exec tercet verify {places}", evict(places)),
            "unpack, 1.0": Job(
                f"{slow}; exec tercet-1.0 unpack {places} -o out", evict(places), "rm -r out"
            ),
            "verify, 1.0": Job(f"{slow}; exec tercet-1.0 verify {places}", evict(places)),
        }
        costs = alternate(jobs, min(rounds, 2))
    one_piece = size(f"{drives[0].folder}/set") / RATE
    for name in ("pack", "unpack", "verify"):
        at_most(f"four slow drives: {name} / one piece", costs[name].seconds / one_piece, 1.15)
    shell(f"rm -r data {places}")


def one_slow(slow_drive: Drive, rounds: int) -> None:
    """A data piece is on a slow drive, and the parity piece is at hand."""
    shell("head -c 1G /dev/urandom > data")
    shell(f"tercet pack -q data --need 3 -o {slow_drive.folder}/set -o b -o c -o d 2> /dev/null")
    sources = f"{slow_drive.folder}/set b c d"
    before = f"{evict(slow_drive.folder + '/set')}; {warm('b c d')}"
    after = "cmp data out/data; rm -r out"
    with throttle([slow_drive]) as slow:
        rivals = [
            {"without the slow piece": Job("exec tercet unpack b c d -o out", before, after)},
            {"with it": Job(f"{slow}; exec tercet unpack {sources} -o out", before, after)},
        ]
        read_before = slow_drive.bytes_read()
        costs = compete(rivals, rounds)
        share = (slow_drive.bytes_read() - read_before) / rounds / size(f"{slow_drive.folder}/set")
    ratio = costs["with it"].seconds / costs["without the slow piece"].seconds
    at_most("one slow drive: unpack / unpack without it", ratio, 1.1)
    at_most("one slow drive: share of its piece that is read", share, 0.03)
