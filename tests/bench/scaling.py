"""How time and memory grow with threads, bytes and files."""

from pathlib import Path

from measure import MIB, Job, alternate, at_least, at_most, make_files, run, serial_share, shell


def threads(folder: str, name: str, rounds: int) -> None:
    shell(f"tar -cf tree.tar -C {folder} {name}")
    pack = "exec tercet pack tree.tar --need 3 --parity 1 -o p --threads"
    costs = alternate({f"{n} threads": Job(f"{pack} {n}", "rm -rf p") for n in (1, 2)}, rounds)
    at_least("two threads / one", costs["1 threads"].seconds / costs["2 threads"].seconds, 1.7)


def length(rounds: int) -> None:
    shell("head -c 4000M /dev/urandom > 4000; head -c 400M 4000 > 400; echo hello > small")
    options = "--need 3 --parity 1 --threads 2 -o p"
    jobs = {}
    for n in (400, 4000):
        warm = f"rm -rf p out; cat {n} > /dev/null"
        jobs[f"pipe {n}"] = Job(f"cat {n} | tercet pack - {options}", warm)
        jobs[f"pack {n}"] = Job(f"tercet pack {n} small {options}", warm)
        jobs[f"unpack {n}"] = Job("tercet unpack p -o out --threads 2", "cat p/* > /dev/null")
    costs = alternate(jobs, rounds)
    for step in ("pack", "pipe", "unpack"):
        short, long = costs[f"{step} 400"], costs[f"{step} 4000"]
        at_most(f"{step}: time for ten times the input", long.seconds / short.seconds, 11)
        at_most(f"{step}: memory for ten times the input", long.peak_mib / short.peak_mib, 1.1)
        at_most(f"{step}: peak MiB", long.peak_mib, 200)
    only = run(Job("exec tercet unpack p --only small -o out", "rm -rf out", "cmp small out/small"))
    at_most("MiB read for one small file out of 4 GB", only.bytes_read / MIB, 32)


def pipe(folder: str, name: str, rounds: int) -> None:
    shell(f"tar -cf tree.tar -C {folder} {name}")
    jobs = {
        "pack": Job("exec tercet pack - --need 3 --parity 1 -o p < <(cat tree.tar)", "rm -rf p"),
        "only reading": Job("exec dd of=/dev/null bs=4M iflag=fullblock < <(cat tree.tar)"),
    }
    costs = alternate(jobs, rounds)
    reading = costs["only reading"].main_thread_seconds / costs["pack"].cpu_seconds
    serial_share("pipe: pack", costs["pack"], max(0.03, round(reading, 3)))


def files(rounds: int) -> None:
    jobs = {}
    for count in (100_000, 1_000_000):
        make_files(Path(str(count)), count)
        warm = f"rm -rf p; tar -cf - {count} | wc -c"
        jobs[f"pack {count}"] = Job(f"tercet pack {count} -o p", warm)
        jobs[f"list {count}"] = Job("tercet list p")
        # Into a new folder each time, as ext4 is slow to reuse the inodes of deleted files.
        jobs[f"unpack {count}"] = Job("tercet unpack p -o $(mktemp -d out.XXXX)")
    costs = alternate(jobs, min(rounds, 2))
    for step in ("pack", "list", "unpack"):
        few, many = costs[f"{step} 100000"], costs[f"{step} 1000000"]
        at_most(f"{step}: time per file, a million / 100,000", many.seconds / few.seconds / 10, 1.3)
        at_most(f"{step}: peak MiB for a million files", many.peak_mib, 300)


def tiny() -> None:
    shell("head -c 1000 /dev/urandom > tiny")
    jobs = {
        "pack": Job("exec tercet pack tiny --need 3 --parity 1 -o p", "rm -rf p out"),
        "unpack": Job("exec tercet unpack p -o out"),
    }
    for step, cost in alternate(jobs, 11).items():
        at_most(f"1 KB file: ms of CPU to {step}", 1000 * cost.cpu_seconds, 20)
