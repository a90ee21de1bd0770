"""Splitting and joining on one core: against release 1.1, and NEON against the portable kernel.

Both parts run kernels.rs, linked with today's `tercet-binomial` and with that of release 1.1.
"""

import os
import shutil
import statistics
from dataclasses import dataclass
from pathlib import Path

from measure import MIB, at_least, at_most, shell

BASELINE_COMMIT = "42e44ae"
ARM_TARGET = "aarch64-unknown-linux-gnu"
STEPS = ("split", "join")

BASELINE_MANIFEST = """\
[package]
name = "baseline"
edition = "2024"

[dependencies]
thiserror = "2"
"""

MANIFEST = """\
[package]
name = "kernels"
edition = "2024"

[[bin]]
name = "kernels"
path = '{repository}/tests/bench/kernels.rs'

[dependencies]
baseline = {{ path = "{baseline}" }}
current = {{ package = "tercet-binomial", path = '{repository}/crates/binomial' }}
fastrand = "2"
rustix = {{ version = "1", features = ["time"] }}

[profile.release]
lto = "thin"

[workspace]
"""


@dataclass(frozen=True)
class Case:
    """A codec to time on random bytes. `target` is the least speed-up of its join over release 1.1."""

    scheme: str
    width: int
    kernel: str = "fastest"
    target: float | None = None

    @property
    def input_len(self) -> int:
        return 4 * MIB if self.width == 8 else MIB

    @property
    def rounds(self) -> int:
        return 100 if self.scheme == "exact" and self.kernel != "portable" else 12


CASES = [
    Case("exact", 8, "avx512"),
    Case("exact", 8, "avx2"),
    Case("exact", 8, "portable"),
    *(
        Case(scheme, 8, kernel, target=2)
        for scheme in ("binomial", "binomial2")
        for kernel in ("avx512", "avx2")
    ),
    Case("mv2", 8),
    *(Case(scheme, width) for scheme in ("binomial", "binomial2", "mv2") for width in (32, 64)),
]


def kernels(repository: Path) -> None:
    """Each round times both versions back to back, so a busy host slows both alike."""
    package = write_package(repository)
    shell(f"cd '{package}'; cargo build --quiet --release --target-dir target")
    for case in CASES:
        arguments = f"{case.scheme} {case.width} {case.kernel} {case.input_len} {case.rounds}"
        output = shell(f"'{package}/target/release/kernels' time {arguments}")
        if output.strip() == "unsupported":
            print(f"  this processor cannot run {case.kernel}")
            continue
        lines = [line.split() for line in output.splitlines()]
        for step in STEPS:
            report(case, step, [(int(old), int(new)) for name, old, new in lines if name == step])


def report(case: Case, step: str, nanoseconds: list[tuple[int, int]]) -> None:
    old, new = (
        case.input_len / statistics.median(times) for times in zip(*nanoseconds, strict=True)
    )
    speed_up = statistics.median(before / now for before, now in nanoseconds)
    name = f"{case.scheme}, width {case.width}, {case.kernel}, {step}"
    print(f"  {name:40} {new:6.3f} GB/s; 1.1: {old:.3f} GB/s; {speed_up:.2f} times as fast")
    if case.target is not None and step == "join":
        at_least(f"{name}: speed / 1.1", speed_up, case.target)


def neon(repository: Path) -> None:
    """Emulated time means nothing, so this counts the instructions that qemu-user executes."""
    package = write_package(repository)
    shell(f"""
        cd '{repository}'
        source .ci/toolchains
        install_debian_packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
        use_rust_targets {ARM_TARGET}
        cd '{package}'
        export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
        cargo build --quiet --release --target-dir target --target {ARM_TARGET}
    """)
    program = package / "target" / ARM_TARGET / "release/kernels"
    for step in STEPS:
        vector = instructions_per_byte(program, "neon", step)
        portable = instructions_per_byte(program, "portable", step)
        print(f"  exact, {step}: {vector:.2f} instructions per byte; portable: {portable:.2f}")
        at_most(f"exact, {step}: instructions, NEON / portable", vector / portable, 0.5)


def instructions_per_byte(program: Path, kernel: str, step: str) -> float:
    """The difference between runs with and without one more step, which leaves out the set-up."""
    input_len = 64 << 10
    # With one instruction in each translated block, qemu logs one line for each that it executes.
    is_recent = "-one-insn-per-tb" in shell("qemu-aarch64 -h")
    qemu = (
        f"qemu-aarch64 -L /usr/aarch64-linux-gnu {'-one-insn-per-tb' if is_recent else '-singlestep'}"
        " -d exec,nochain -D /dev/stdout"
    )
    without, with_step = (
        int(
            shell(f"{qemu} '{program}' repeat {kernel} {step} {input_len} {times} | grep -c ^Trace")
        )
        for times in (0, 1)
    )
    return (with_step - without) / input_len


def write_package(repository: Path) -> Path:
    """Writes the Cargo package of kernels.rs, with the old crate from git history."""
    package = Path(os.environ.get("TERCET_TOOLS", repository / "target/tools")) / "kernels"
    baseline = package / BASELINE_COMMIT
    if not (baseline / "Cargo.toml").exists():
        baseline.mkdir(parents=True, exist_ok=True)
        archive = f"git -C '{repository}' archive {BASELINE_COMMIT}:crates/binomial src"
        shell(f"{archive} | tar -xf - -C '{baseline}'")
        (baseline / "Cargo.toml").write_text(BASELINE_MANIFEST)
    (package / "Cargo.toml").write_text(
        MANIFEST.format(repository=repository, baseline=BASELINE_COMMIT)
    )
    # The dependencies keep the versions that the project has.
    shutil.copy(repository / "Cargo.lock", package)
    return package
