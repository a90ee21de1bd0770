"""The split and join kernels on one core, from the criterion benchmark."""

import json
import os
import statistics
from pathlib import Path

from measure import at_least, shell

INPUT_LEN = 4 << 20
# GB/s for split and join, on a machine where BLAKE3 does 7.
TARGETS = {
    "exact/avx512": (5.6, 4.2),
    "exact/avx2": (2.5, 2.5),
    "exact/portable": (0.8, 0.8),
    "binomial": (1.0, 0.5),
}


def kernels(repository: Path) -> None:
    results = Path("criterion").absolute()
    os.environ["CRITERION_HOME"] = str(results)
    shell(f"cd '{repository}'; cargo bench -q -p tercet-binomial --bench kernels")
    speeds = {}
    for path in sorted(results.glob("**/new/benchmark.json")):
        name = json.loads(path.read_text())["full_id"]
        samples = json.loads(path.with_name("sample.json").read_text())
        pairs = zip(samples["iters"], samples["times"], strict=True)
        rates = [INPUT_LEN * count / nanoseconds for count, nanoseconds in pairs]
        # On a shared host a neighbour on the same core slows the kernels more than BLAKE3, and
        # comes and goes between benchmarks. The best sample is the one that it touched least.
        speeds[name] = max(rates)
        print(f"  {name:40} {max(rates):6.2f} GB/s at best, {statistics.median(rates):.2f} median")
    for kernel, targets in TARGETS.items():
        for step, target in zip(("split", "join"), targets, strict=True):
            if speed := speeds.get(f"{kernel}/{step}", 0.0):
                at_least(f"{kernel} {step} / BLAKE3", speed / speeds["blake3"], target / 7)
