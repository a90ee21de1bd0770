"""A 2-of-3 set on a distant server, beside OpenSSH's sftp. It needs `.ci/with-servers`."""

import os
from pathlib import Path

from delay import DelayingRelay
from measure import MIB, Job, alternate, at_most, shell

SECONDS_EACH_WAY = 0.05


def sftp(rounds: int) -> None:
    relay = connect()
    for megabytes, own_rounds in ((400, min(rounds, 3)), (4000, 1)):
        make_set(megabytes)
        for remote_pieces in (1, 3):
            compare(relay, megabytes, remote_pieces, own_rounds)
    one_small_file(relay)


def connect() -> DelayingRelay:
    os.environ["TERCET_SSH_COMMAND"] = f"ssh -F {os.environ['TERCET_TEST_SSH_CONFIG']}"
    return DelayingRelay(int(os.environ["TERCET_TEST_SSH_PORT"]), SECONDS_EACH_WAY)


def make_set(megabytes: int) -> None:
    """Leaves the input in `in`, and its pieces in `set1` to `set3`."""
    shell(f"rm -rf in set?; mkdir in; head -c {megabytes}MB /dev/urandom > in/data")
    shell("echo small > in/small; tercet pack -q in --need 2 -o set1 -o set2 -o set3 2> /dev/null")


def places(relay: DelayingRelay, stem: str, remote_pieces: int) -> list[str]:
    """Three folders, of which the first `remote_pieces` are reached through the relay."""
    server = f"sftp://127.0.0.1:{relay.port}{Path.cwd()}/"
    return [f"{server if piece <= remote_pieces else ''}{stem}{piece}" for piece in (1, 2, 3)]


def sftp_in_parallel(relay: DelayingRelay, requests: list[str]) -> str:
    """A script that gives each request a connection of its own, as tercet does each place."""
    client = f"sftp -q -b - -F $TERCET_TEST_SSH_CONFIG -P {relay.port} 127.0.0.1"
    started = "".join(f"echo '{request}' | {client} & jobs+=($!); " for request in requests)
    return started + 'for job in "${jobs[@]}"; do wait "$job"; done'


def compare(relay: DelayingRelay, megabytes: int, remote_pieces: int, rounds: int) -> None:
    here = Path.cwd()
    pieces = [f"set{piece}/in.piece{piece}" for piece in range(1, remote_pieces + 1)]
    outputs = " ".join(f"-o {place}" for place in places(relay, "new", remote_pieces))
    sources = " ".join(places(relay, "set", remote_pieces)[:2])
    puts = [f"put {piece} {here}/out" for piece in pieces]
    gets = [f"get {here}/{piece} out" for piece in pieces[:2]]
    jobs = {
        "pack": Job(f"exec tercet pack in --need 2 {outputs}", after="rm -r new?"),
        "sftp put": Job(sftp_in_parallel(relay, puts), "mkdir out", "rm -r out"),
        "unpack": Job(f"exec tercet unpack {sources} -o out", after="diff -r in out/in; rm -r out"),
        "sftp get": Job(sftp_in_parallel(relay, gets), "mkdir out", "rm -r out"),
    }
    costs = alternate(jobs, rounds)
    case = f"{megabytes} MB, {remote_pieces} of 3 remote"
    for ours, theirs in (("pack", "sftp put"), ("unpack", "sftp get")):
        at_most(f"{case}: {ours} / {theirs}", costs[ours].seconds / costs[theirs].seconds, 1.1)
        at_most(f"{case}: {ours} peak MiB", costs[ours].peak_mib, 300)


def one_small_file(relay: DelayingRelay) -> None:
    before = relay.bytes_relayed
    sources = " ".join(places(relay, "set", 3))
    if shell(f"tercet unpack -q {sources} --only in/small -o -") != "small\n":
        raise SystemExit("unpack --only restored the wrong bytes")
    at_most("unpack --only: MiB transferred", (relay.bytes_relayed - before) / MIB, 32)
