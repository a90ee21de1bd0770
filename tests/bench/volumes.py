"""Ten times the volumes may take ten times as long, with few open files."""

from measure import Job, alternate, at_most, shell

# Three blocks of 16 KiB fill a volume of 64 kB.
VOLUME_DATA = 3 << 14


def volumes(rounds: int) -> None:
    few, many = (time_commands(count, rounds) for count in (1000, 10_000))
    for name in few:
        at_most(f"{name}: CPU time for 10,000 volumes / for 1,000", many[name] / few[name], 12)


def time_commands(count: int, rounds: int) -> dict[str, float]:
    """CPU seconds of each command, on a 2-of-3 set of about `count` volumes."""
    shell(f"rm -rf a b c; head -c {count * 2 // 3 * VOLUME_DATA} /dev/urandom > data")
    commands = {
        "pack": ("pack data --need 2 -o a -o b -o c --volume-size 64K", "rm -rf a b c"),
        "unpack": ("unpack b c -o out", "rm -rf out"),
        "verify": ("verify a b c", ""),
        "verify, each file a source": ("verify a/*piece* b/*piece* c/*piece*", ""),
        "repair": ("repair a b c", "rm a/*piece*"),
    }
    jobs = {
        f"{name}, {count}": Job(f"ulimit -n 256; exec tercet -q {command}", before)
        for name, (command, before) in commands.items()
    }
    costs = alternate(jobs, min(rounds, 2)).values()
    return {name: cost.cpu_seconds for name, cost in zip(commands, costs, strict=True)}
