"""Runs tercet and its peers side by side, and prints ratios against the targets."""

import argparse
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import browse
import chart
import peers
import recovery
import scaling
from buckets import buckets
from growth import growth, memory
from kernels import kernels, neon
from measure import Cost, shell
from series import series
from sftp import sftp
from slow_media import slow_media

REPOSITORY = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Setup:
    """What the command line chose. The tree is `name` in `folder`."""

    folder: str
    name: str
    rounds: int
    all_peers: bool


# A part that returns its costs is drawn in the chart.
PARTS: dict[str, Callable[[Setup], dict[str, Cost] | None]] = {
    "tree": lambda s: peers.tree(s.folder, s.name, s.rounds, s.all_peers),
    "random": lambda s: peers.random(s.rounds, s.all_peers),
    "tmpfs": lambda s: peers.tmpfs(s.rounds),
    "cold": lambda s: peers.cold(s.folder, s.name, s.rounds),
    "small-files": lambda s: peers.small_files(s.rounds),
    "options": lambda s: peers.options(s.rounds),
    "threads": lambda s: scaling.threads(s.folder, s.name, s.rounds),
    "pipe": lambda s: scaling.pipe(s.folder, s.name, s.rounds),
    "length": lambda s: scaling.length(s.rounds),
    "tiny": lambda s: scaling.tiny(),
    "kernels": lambda s: kernels(REPOSITORY),
    "neon": lambda s: neon(REPOSITORY),
    "files": lambda s: scaling.files(s.rounds),
    "against": lambda s: browse.against(s.folder, s.name, s.rounds),
    "mount": lambda s: browse.mount(s.folder, s.name, s.rounds),
    "recovery": lambda s: recovery.recovery(s.rounds),
    "growth": lambda s: growth(s.rounds),
    "memory": lambda s: memory(),
    "slow-media": lambda s: slow_media(s.rounds),
    "series": lambda s: series(s.folder, s.name, s.rounds),
}
# These run only when they are named.
LARGE_PARTS: dict[str, Callable[[Setup], None]] = {"long-recovery": lambda s: recovery.long_pack()}
SERVER_PARTS: dict[str, Callable[[Setup], None]] = {
    "buckets": lambda s: buckets(s.rounds),
    "sftp": lambda s: sftp(s.rounds),
}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    names = f"{', '.join(PARTS)} (the default), long-recovery, and with servers {', '.join(SERVER_PARTS)}"
    parser.add_argument("parts", nargs="*", help=names)
    parser.add_argument("--rounds", type=int, default=4, help="runs of each command")
    parser.add_argument("--quick", action="store_true", help="compare with 1.1, cp and tar only")
    parser.add_argument("--tree", type=Path, help="the tree to pack [the Rust toolchain's]")
    parser.add_argument("--scratch", type=Path, help="a folder with 20 GB free [$TMPDIR]")
    parser.add_argument("--chart", type=Path, help="where to draw the tree and random parts")
    options = parser.parse_args()
    if unknown := set(options.parts) - {*PARTS, *LARGE_PARTS, *SERVER_PARTS}:
        parser.error(f"unknown parts {sorted(unknown)}; there are {names}")
    if set(options.parts) & set(SERVER_PARTS) and "TERCET_TEST_S3_ENDPOINT" not in os.environ:
        parser.error("run that as: .ci/with-servers tests/bench/run PART")
    return options


def main() -> None:
    options = arguments()
    tree = (options.tree or Path(shell("rustc --print sysroot").strip())).resolve()
    setup = Setup(str(tree.parent), tree.name, options.rounds, not options.quick)
    print(shell("grep -m 1 'model name' /proc/cpuinfo; echo $(nproc) cores"), end="")
    results = {}
    for part in options.parts or PARTS:
        print(f"\n== {part}", flush=True)
        with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
            os.chdir(scratch)
            os.environ.update(RESTIC_PASSWORD="benchmark", RESTIC_CACHE_DIR=f"{os.getcwd()}/cache")
            if costs := {**PARTS, **LARGE_PARTS, **SERVER_PARTS}[part](setup):
                results[part] = costs
            os.chdir(REPOSITORY)
    if options.chart and results:
        options.chart.write_text(chart.draw(results))


if __name__ == "__main__":
    main()
