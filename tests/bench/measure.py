"""Runs commands side by side, measures them, and prints ratios against their targets."""

import os
import statistics
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

MIB = 1 << 20


@dataclass(frozen=True)
class Cost:
    """What one run took. The last two count only the shell's own process, so need `exec`."""

    seconds: float
    cpu_seconds: float
    peak_mib: float
    main_thread_seconds: float
    bytes_read: float


@dataclass(frozen=True)
class Job:
    """A command to time. `before` and `after` are not timed."""

    command: str
    before: str = ""
    after: str = ""


def shell(script: str) -> str:
    """Runs a script that must succeed, and returns its output."""
    command = ["bash", "-eo", "pipefail", "-c", script]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def run(job: Job) -> Cost:
    """Times a job, with the sync that makes its output durable."""
    shell(job.before)
    os.sync()
    # A virtual machine hands idle memory back to its host. Whichever job met that memory first would pay for it.
    shell("dd if=/dev/zero of=/dev/null bs=2000M count=1 status=none")
    with open("job.log", "w") as log:
        started = time.perf_counter()
        command = ["bash", "-eo", "pipefail", "-c", job.command]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
    # Until it is reaped, a finished process keeps its counters.
    os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
    os.sync()
    seconds = time.perf_counter() - started
    process = Path(f"/proc/{child.pid}")
    ticks = (process / f"task/{child.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    bytes_read = int((process / "io").read_text().split()[1])
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode != 0:
        raise SystemExit(f"failed: {job.command}\n{Path('job.log').read_text()}")
    shell(job.after)
    main_thread = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    cpu = usage.ru_utime + usage.ru_stime
    return Cost(seconds, cpu, usage.ru_maxrss / 1024, main_thread, bytes_read)


def alternate(jobs: dict[str, Job], rounds: int) -> dict[str, Cost]:
    """Runs all jobs in their order, `rounds` times. Times are medians, and memory is the highest."""
    return compete([jobs], rounds)


def compete(rivals: list[dict[str, Job]], rounds: int) -> dict[str, Cost]:
    """Like `alternate`, with the rivals in reverse order every other round.

    A job leaves the disk busy or the cache warm for the next, so a fixed order favours some.
    """
    runs = []
    for number in range(rounds):
        ordered = reversed(rivals) if number % 2 else rivals
        runs.append({name: run(job) for jobs in ordered for name, job in jobs.items()})
    costs = {}
    for name in runs[0]:
        own = [one_round[name] for one_round in runs]
        costs[name] = cost = Cost(
            statistics.median(cost.seconds for cost in own),
            statistics.median(cost.cpu_seconds for cost in own),
            max(cost.peak_mib for cost in own),
            statistics.median(cost.main_thread_seconds for cost in own),
            max(cost.bytes_read for cost in own),
        )
        spread = f"({min(c.seconds for c in own):.2f} to {max(c.seconds for c in own):.2f})"
        figures = f"{cost.cpu_seconds:6.2f} s CPU {cost.peak_mib:5.0f} MiB"
        print(f"  {name:40} {cost.seconds:6.2f} s {spread:16} {figures}", flush=True)
    return costs


def show(what: str, value: float) -> None:
    print(f"{what:58} {value:8.4f}", flush=True)


def at_most(what: str, value: float, target: float) -> None:
    _judge(what, value, f"at most {target:g}", value <= target)


def at_least(what: str, value: float, target: float) -> None:
    _judge(what, value, f"at least {target:.3g}", value >= target)


def _judge(what: str, value: float, target: str, is_met: bool) -> None:
    print(f"{what:58} {value:8.4f}  {target:14} {'met' if is_met else 'MISSED'}", flush=True)


def warm(path: str) -> str:
    """A script that reads all below `path` into the page cache."""
    return f"find {path} -type f -exec cat {{}} + > /dev/null"


def make_files(root: Path, count: int) -> None:
    """Tiny files, a thousand to a folder."""
    for folder in range(count // 1000):
        (root / str(folder)).mkdir(parents=True)
        for number in range(1000):
            (root / f"{folder}/file-{number}.txt").write_text(f"{folder} {number}\n" * 20)


def serial_share(what: str, cost: Cost, target: float = 0.03) -> None:
    """The main thread's share of CPU time, and what Amdahl's law makes of it."""
    share = cost.main_thread_seconds / cost.cpu_seconds
    at_most(f"{what}: serial share", share, target)
    show(f"{what}: predicted speed-up on 16 cores", 1 / (share + (1 - share) / 16))


def size(path: str) -> int:
    """The bytes in all files at or below the paths."""
    return int(
        shell(f"find {path} -type f -printf '%s\\n' | awk '{{n += $1}} END {{printf \"%.0f\", n}}'")
    )
