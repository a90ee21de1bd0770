"""The split and join kernels on one core, from the criterion benchmark."""

import json
import os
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
    for path in results.glob("**/new/benchmark.json"):
        nanoseconds = json.loads(path.with_name("estimates.json").read_text())["median"]
        speeds[json.loads(path.read_text())["full_id"]] = INPUT_LEN / nanoseconds["point_estimate"]
    for name, speed in sorted(speeds.items()):
        print(f"  {name:40} {speed:6.2f} GB/s")
    for kernel, targets in TARGETS.items():
        for step, target in zip(("split", "join"), targets, strict=True):
            if speed := speeds.get(f"{kernel}/{step}", 0.0):
                at_least(f"{kernel} {step} / BLAKE3", speed / speeds["blake3"], target / 7)
