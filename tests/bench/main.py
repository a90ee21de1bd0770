"""Runs tercet and its peers side by side, and prints ratios against the targets."""

import argparse
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import chart
import peers
import scaling
from buckets import buckets
from kernels import kernels
from measure import Cost, shell

REPOSITORY = Path(__file__).resolve().parents[2]
LOCAL_PARTS = ["tree", "random", "threads", "length", "tiny", "kernels", "files"]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    names = f"{', '.join(LOCAL_PARTS)} (the default), and buckets (under .ci/with-s3)"
    parser.add_argument("parts", nargs="*", help=names)
    parser.add_argument("--rounds", type=int, default=3, help="runs of each command")
    parser.add_argument("--quick", action="store_true", help="compare with cp and tar only")
    parser.add_argument("--tree", type=Path, help="the tree to pack [the Rust toolchain's]")
    parser.add_argument("--scratch", type=Path, help="a folder with 20 GB free [$TMPDIR]")
    parser.add_argument("--chart", type=Path, help="where to draw the tree and random parts")
    options = parser.parse_args()
    if unknown := set(options.parts) - {*LOCAL_PARTS, "buckets"}:
        parser.error(f"unknown parts {sorted(unknown)}; there are {names}")
    if "buckets" in options.parts and "TERCET_TEST_S3_ENDPOINT" not in os.environ:
        parser.error("run that as: .ci/with-s3 tests/bench/run buckets")
    return options


def main() -> None:
    options = arguments()
    tree = (options.tree or Path(shell("rustc --print sysroot").strip())).resolve()
    folder, name, rounds = str(tree.parent), tree.name, options.rounds
    parts: dict[str, Callable[[], dict[str, Cost] | None]] = {
        "tree": lambda: peers.tree(folder, name, rounds, not options.quick),
        "random": lambda: peers.random(rounds, not options.quick),
        "threads": lambda: scaling.threads(folder, name, rounds),
        "length": lambda: scaling.length(rounds),
        "tiny": scaling.tiny,
        "kernels": lambda: kernels(REPOSITORY),
        "files": lambda: scaling.files(rounds),
        "buckets": lambda: buckets(rounds),
    }
    results = {}
    for part in options.parts or LOCAL_PARTS:
        print(f"\n== {part}", flush=True)
        with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
            os.chdir(scratch)
            os.environ.update(RESTIC_PASSWORD="benchmark", RESTIC_CACHE_DIR=f"{os.getcwd()}/cache")
            if costs := parts[part]():
                results[part] = costs
            os.chdir(REPOSITORY)
    if options.chart and results:
        options.chart.write_text(chart.draw(results))


if __name__ == "__main__":
    main()
