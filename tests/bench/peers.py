"""tercet beside the tools that people use for the same job."""

from measure import Cost, Job, alternate, at_most, run, shell, size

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
ESSENTIAL = ("tercet 3-of-4", "cp -a", "tar, zstd")
WARM = "find {} -type f -exec cat {{}} + > /dev/null"


def compare(folder: str, name: str, rounds: int, all_peers: bool) -> dict[str, Cost]:
    """Packs and restores `folder/name` with each tool, and checks what tercet restored."""
    shell("rm -f key.txt; age-keygen -o key.txt 2> /dev/null")
    warm_input = WARM.format(f"{folder}/{name}")
    jobs = {}
    for tool, scripts in TOOLS.items():
        if all_peers or tool in ESSENTIAL:
            pack, lose, restore = (script.format(folder=folder, name=name) for script in scripts)
            init = "restic -q -r p init" if tool == "restic" else ""
            check = (
                f"diff -r --no-dereference {folder}/{name} out/{name}" if "tercet" in tool else ""
            )
            jobs[f"{tool}: pack"] = Job(pack, f"rm -rf p out; mkdir p out; {warm_input}; {init}")
            jobs[f"{tool}: unpack"] = Job(restore, f"{lose}\n{WARM.format('p')}", check)
    return alternate(jobs, rounds)


def ratio(costs: dict[str, Cost], step: str, peer: str) -> float:
    return costs[f"tercet 3-of-4: {step}"].seconds / costs[f"{peer}: {step}"].seconds


def tree(folder: str, name: str, rounds: int, all_peers: bool) -> dict[str, Cost]:
    costs = compare(folder, name, rounds, all_peers)
    for step in ("pack", "unpack"):
        at_most(f"tree: {step} / tar with zstd", ratio(costs, step, "tar, zstd"), 0.9)
    shell(f"rm -rf p; tercet pack -q {folder}/{name} -o p")
    plain = int(shell(ZSTD.format(folder=folder, name=name) + " | wc -c"))
    at_most("tree: size without parity / tar with zstd", size("p") / plain, 1.03)
    for step in ("pack", "unpack"):
        cost = costs[f"tercet 3-of-4: {step}"]
        at_most(f"tree: serial share of {step}", cost.main_thread_seconds / cost.cpu_seconds, 0.05)
    return costs


def random(rounds: int, all_peers: bool) -> dict[str, Cost]:
    shell("head -c 1G /dev/urandom > random")
    costs = compare(".", "random", rounds, all_peers)
    at_most("random: pack / cp", ratio(costs, "pack", "cp -a"), 1.6)
    at_most("random: unpack / cp", ratio(costs, "unpack", "cp -a"), 1.3)

    pack, fresh = f"tercet pack random --need 3 {PLACES}", "rm -rf p; mkdir p"
    warm = f"rm -rf out; {WARM.format('p')}"
    own = alternate(
        {
            "pack --no-mmap": Job(f"{pack} --no-mmap", fresh),
            "pack": Job(pack, fresh),
            "unpack from cold pieces": Job("tercet unpack p/2 p/3 p/4 -o out", "rm -rf out"),
            "unpack from all": Job("tercet unpack p/* -o out", warm),
            "unpack with one missing": Job("tercet unpack p/2 p/3 p/4 -o out", warm),
        },
        2 * rounds + 1,
    )
    at_most("random: mapped / --no-mmap", own["pack"].seconds / own["pack --no-mmap"].seconds, 1.1)
    missing = own["unpack with one missing"].seconds / own["unpack from all"].seconds
    at_most("random: unpack with one piece missing / with all", missing, 1.15)
    at_most("random: size of 3-of-4 / (4/3 of the input)", size("p") / size("random") * 0.75, 1.005)
    for options, target in (("", 1.003), ("--rounds 6", 1.005)):
        run(Job(f"head -c 256M random | tercet pack - -o p {options}", "rm -rf p"))
        at_most(f"random: size of 256 MiB / input {options}", size("p") / (256 << 20), target)
    at_most("random: core after 6 rounds / input", size("p/stdin.core") / (256 << 20), 0.015)
    return costs
