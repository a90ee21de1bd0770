"""tercet beside the tools that people use for the same job."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from unittest.mock import patch

from measure import (
    Cost,
    Job,
    at_most,
    compete,
    make_files,
    run,
    serial_share,
    shell,
    show,
    size,
    warm,
)

PLACES = "-o p/1 -o p/2 -o p/3 -o p/4"
ZSTD = "tar -cf - -C {folder} {name} | zstd -q -3 -T2"
AGE = "age -e -i key.txt -o p/a.age"
RESTORE = "age -d -i key.txt p/a.age | zstd -dq | tar -xf - -C out"

# How each packs, what is lost before it restores, and how it restores.
TOOLS = {
    "tercet 3-of-4": (
        f"exec tercet pack {{folder}}/{{name}} --need 3 {PLACES}",
        "rm -r p/1",
        "exec tercet unpack p/2 p/3 p/4 -o out",
    ),
    "tercet 1.1": (
        f"exec tercet-1.1 pack {{folder}}/{{name}} --need 3 {PLACES}",
        "rm -r p/1",
        "exec tercet-1.1 unpack p/2 p/3 p/4 -o out",
    ),
    "cp -a": ("cp -a {folder}/{name} p", "", "cp -a p/{name} out"),
    "tar, zstd": (f"{ZSTD} > p/a.zst", "", "zstd -dcq p/a.zst | tar -xf - -C out"),
    "tar, zstd, age, zfec": (
        f"{ZSTD} | {AGE}; cd p; zfec -q -k 3 -m 4 a.age; rm a.age",
        "rm p/a.age.0_4.fec",
        f"zunfec -o p/a.age p/*.fec; {RESTORE}",
    ),
    "tar, zstd, age, par2": (f"{ZSTD} | {AGE}; par2 create -qq -r33 -b100 p/a.age", "", RESTORE),
    "restic": (
        "cd {folder}; restic -q -r $OLDPWD/p backup {name}",
        "",
        "restic -q -r p restore latest --target out",
    ),
}
OURS, BASELINE, COPY, TAR = "tercet 3-of-4", "tercet 1.1", "cp -a", "tar, zstd"
ESSENTIAL = (OURS, BASELINE, COPY, TAR)
STEPS = ("pack", "unpack")


def evict(_path: str) -> str:
    return "sync; echo 3 > /proc/sys/vm/drop_caches"


def compare(
    folder: str, name: str, rounds: int, tools: Iterable[str], cache: Callable[[str], str] = warm
) -> dict[str, Cost]:
    """Packs and restores `folder/name` with each tool, and checks what tercet restored."""
    shell("rm -f key.txt; age-keygen -o key.txt 2> /dev/null")
    # Small files are kept to the end, as ext4 is slow to reuse the inodes of deleted files.
    is_tree = Path(folder, name).is_dir()
    keep = "find p out -type f -size +64k -delete; mv p out $(mktemp -dp .)"
    clear = keep if is_tree else "rm -r p out"
    shell("mkdir -p p out")
    rivals = []
    for tool in tools:
        pack, lose, restore = (script.format(folder=folder, name=name) for script in TOOLS[tool])
        init = "restic -q -r p init" if tool == "restic" else "true"
        fresh = f"{clear}; mkdir p out; {init}"
        check = f"diff -r --no-dereference {folder}/{name} out/{name}" if tool == OURS else ""
        rivals.append(
            {
                f"{tool}: pack": Job(pack, f"{fresh}; {cache(f'{folder}/{name}')}"),
                f"{tool}: unpack": Job(restore, f"{lose}\n{cache('p')}", check),
            }
        )
    return compete(rivals, rounds)


def ratio(costs: dict[str, Cost], step: str, peer: str) -> float:
    return costs[f"{OURS}: {step}"].seconds / costs[f"{peer}: {step}"].seconds


def tree(folder: str, name: str, rounds: int, all_peers: bool) -> dict[str, Cost]:
    costs = compare(folder, name, rounds, TOOLS if all_peers else ESSENTIAL)
    for step, target in zip(STEPS, (0.5, 0.55), strict=True):
        at_most(f"tree: {step} / tar with zstd", ratio(costs, step, TAR), target)
        at_most(f"tree: {step} / tercet 1.1", ratio(costs, step, BASELINE), 1)
        serial_share(f"tree: {step}", costs[f"{OURS}: {step}"])
    shell(f"rm -rf p; tercet pack -q {folder}/{name} -o p")
    plain = int(shell(ZSTD.format(folder=folder, name=name) + " | wc -c"))
    at_most("tree: size without parity / tar with zstd", size("p") / plain, 1.03)
    return costs


def cold(folder: str, name: str, rounds: int) -> None:
    """The tree with nothing in the page cache. This needs root."""
    costs = compare(folder, name, rounds, (OURS, BASELINE, TAR), evict)
    for step in STEPS:
        at_most(f"cold tree: {step} / tar with zstd", ratio(costs, step, TAR), 0.5)


def small_files(rounds: int) -> None:
    make_files(Path("small"), 200_000)
    costs = compare(".", "small", rounds, (OURS, BASELINE, TAR))
    for step, target in zip(STEPS, (0.6, 0.7), strict=True):
        at_most(f"200,000 tiny files: {step} / tar with zstd", ratio(costs, step, TAR), target)
        serial_share(f"200,000 tiny files: {step}", costs[f"{OURS}: {step}"])


def on_each_kernel(rounds: int, tools: Iterable[str], peer: str) -> dict[str, dict[str, Cost]]:
    """Compares on the file `random`, and again with AVX2 where the processor has something better."""
    shell("head -c 1G /dev/urandom > random")
    costs = {"best kernel": compare(".", "random", rounds, tools)}
    if "avx512" in Path("/proc/cpuinfo").read_text():
        with patch.dict(os.environ, TERCET_KERNEL="avx2"):
            costs["AVX2"] = compare(".", "random", rounds, (OURS, peer))
    return costs


def random(rounds: int, all_peers: bool) -> dict[str, Cost]:
    by_kernel = on_each_kernel(rounds, TOOLS if all_peers else ESSENTIAL, COPY)
    for kernel, costs in by_kernel.items():
        at_most(f"random, {kernel}: pack / cp", ratio(costs, "pack", COPY), 1.2)
        at_most(f"random, {kernel}: unpack / cp", ratio(costs, "unpack", COPY), 0.8)
    direct = Job("exec dd if=random of=direct bs=4M oflag=direct", warm("random"), "rm direct")
    show("the disk: GB/s of direct writes", size("random") / run(direct).seconds / 1e9)
    return by_kernel["best kernel"]


def tmpfs(rounds: int) -> None:
    """With no disk to wait for, CPU time is all that counts."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder, contextlib.chdir(folder):
        by_kernel = on_each_kernel(rounds, (OURS, BASELINE, COPY), BASELINE)
    for kernel, costs in by_kernel.items():
        for step, target in zip(STEPS, (0.75, 0.85), strict=True):
            ours, old = (costs[f"{tool}: {step}"].cpu_seconds for tool in (OURS, BASELINE))
            at_most(f"tmpfs, {kernel}: CPU of {step} / tercet 1.1", ours / old, target)
    # In a process of its own, as a child's peak memory starts at its parent's.
    setup = "a, b = (memoryview(bytearray(byte * (1 << 30))) for byte in (b'a', b'b'))"
    best = shell(f'python3 -m timeit -n 1 -u sec -s "{setup}" "a[:] = b"').split()[-4]
    show("seconds for memcpy of 1 GiB", float(best))


def options(rounds: int) -> None:
    """What mapping, a missing piece and further rounds cost, on random bytes."""
    shell("head -c 1G /dev/urandom > random")
    pack, fresh = f"tercet pack random --need 3 {PLACES}", "rm -rf p; mkdir p"
    jobs = {"pack --no-mmap": Job(f"{pack} --no-mmap", fresh), "pack": Job(pack, fresh)}
    packs = compete([{name: job} for name, job in jobs.items()], rounds)
    at_most("mapped / --no-mmap", packs["pack"].seconds / packs["pack --no-mmap"].seconds, 1.1)

    cached = f"rm -rf out; {warm('p')}"
    jobs = {
        "unpack from all": Job("tercet unpack p/* -o out", cached),
        "unpack with one missing": Job("tercet unpack p/2 p/3 p/4 -o out", cached),
    }
    unpacks = compete([{name: job} for name, job in jobs.items()], rounds)
    missing = unpacks["unpack with one missing"].seconds / unpacks["unpack from all"].seconds
    at_most("unpack with one piece missing / with all", missing, 1.15)

    at_most("size of 3-of-4 / (4/3 of the input)", size("p") / size("random") * 0.75, 1.005)
    for flags, target in (("", 1.003), ("--rounds 6", 1.005)):
        run(Job(f"head -c 256M random | tercet pack - -o p {flags}", "rm -rf p"))
        at_most(f"size of 256 MiB / input {flags}", size("p") / (256 << 20), target)
    at_most("core after 6 rounds / input", size("p/stdin.core") / (256 << 20), 0.015)
