#!/usr/bin/env python3
"""Restore a tercet set of the `exact` scheme.

Written from docs/format.md and docs/format-channels.md alone, as a check on them.
It needs Python 3.8. It makes up for missing pieces and bad blocks with spare pieces,
but uses no recovery data, and leaves out a volume whose head or trailer is damaged.
It restores no owners, set-ID bits or extended attributes, and stops at a device.
"""

from __future__ import annotations

import argparse
import io
import os
import struct
import sys
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import count
from math import comb
from pathlib import Path
from typing import TypeVar

import zstandard
from argon2.low_level import Type, hash_secret_raw
from blake3 import blake3
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from google_crc32c import value as crc

MAGIC = b"\x89TERCET"
BLOCK = 16384
MIB = 1 << 20
MAX_PLAIN = 7 * MIB + 4
UNSEALED, SHARES, PASSPHRASE = range(3)
FILES, STREAM, PAGE, END = range(4)
FILE, FOLDER, SYMLINK, HARD_LINK, FIFO = range(5)
STEADY, CHANGED, SHRANK, UNREADABLE = range(4)
T = TypeVar("T")


class Invalid(Exception):
    """The set cannot be restored."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise Invalid(message)


@lru_cache(maxsize=None)
def warn(message: str) -> None:
    """Print each message once."""
    print(f"warning: {message}", file=sys.stderr)


# Notation


class Fields:
    """A cursor over encoded fields."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, n: int) -> bytes:
        require(self.at + n <= len(self.data), "a field is cut off")
        self.at += n
        return self.data[self.at - n : self.at]

    def uint(self, bits: int, low: int = 0, high: int = 1 << 64) -> int:
        value = int.from_bytes(self.take(bits // 8), "little")
        require(low <= value <= high, f"a field is {value}, not {low} to {high}")
        return value

    def boolean(self) -> bool:
        return self.uint(8, 0, 1) == 1

    def blob(self, low: int = 0, high: int = 1 << 64) -> bytes:
        return self.take(self.uint(64, low, high))

    def finish(self) -> None:
        require(self.at == len(self.data), "bytes follow the last field")


def derive(context: str, material: bytes) -> bytes:
    return blake3(material, derive_key_context=f"tercet 1 {context}").digest()


def mac(key: bytes, data: bytes) -> bytes:
    return blake3(data, key=key).digest(16)


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def multiply(a: int, b: int) -> int:
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11D * (a >> 7)
    return product


@lru_cache(maxsize=None)
def times(a: int) -> bytes:
    return bytes(multiply(a, b) for b in range(256))


def divide(a: int, b: int) -> int:
    return times(b).index(a)


def combine(*terms: tuple[int, bytes]) -> bytes:
    """Sum factor * row over the field, padding short rows with zeros."""
    total = 0
    for factor, row in terms:
        total ^= int.from_bytes(row.translate(times(factor)), "little")
    return total.to_bytes(max(len(row) for _, row in terms), "little")


# Envelopes


class Envelope(Fields):
    """The body of an intact envelope, read from the file's current place."""

    def __init__(self, file: io.BufferedReader, kinds: bytes) -> None:
        start = Fields(file.read(14))
        require(start.take(7) == MAGIC, f"{file.name}: an envelope has no magic")
        self.kind, version, length = start.take(1), start.uint(16), start.uint(32)
        self.size = 14 + length + 20
        limit = MIB if self.kind == b"M" else 16384
        require(self.size <= limit, f"{file.name}: an envelope is too long")
        super().__init__(file.read(length))
        self.signed, self.mac = start.data + self.data, file.read(16)
        checksum = struct.pack("<I", crc(self.signed + self.mac))
        require(file.read(4) == checksum, f"{file.name}: wrong envelope checksum")
        require(version <= 1, f"{file.name}: version {version} is newer; upgrade")
        require(version == 1 and self.kind in kinds, f"{file.name}: wrong envelope")

    def authenticate(self, secret: bytes) -> None:
        key = derive("envelope mac", secret)
        require(mac(key, self.signed) == self.mac, "an envelope has a wrong MAC")


# Identity


def is_name(name: bytes) -> bool:
    return name not in (b"", b".", b"..") and b"/" not in name and 0 not in name


class Descriptor:
    """A set's ID, params and share hashes."""

    def __init__(self, f: Fields) -> None:
        self.id, start = f.take(32), f.at
        self.salt, self.need = f.take(16), f.uint(8, 1)
        self.pieces, self.equal = f.uint(8, self.need, 64), f.uint(32, 0, 1) == 1
        scheme, width, unary = f.blob(), f.uint(8), f.boolean()
        require(scheme == b"exact", "this reader knows only the scheme `exact`")
        require(width == 8 and not unary, "`exact` needs width 8 and binary flags")
        require(self.equal or self.need == 3, "the channels cut needs K = 3")
        self.rounds, self.seal = f.uint(8, 1, 32), f.uint(32, 0, PASSPHRASE)
        if self.seal == PASSPHRASE:
            self.memory, self.passes = f.uint(32, 8, 1 << 20), f.uint(32, 1, 10)
            self.lanes = f.uint(32, 1, min(16, self.memory // 8))
            self.check = f.take(16)
        f.boolean()  # hide_places
        f.take(32 * f.uint(64, 0, 8))  # replaces
        self.name = f.blob(1, 200)
        require(is_name(self.name), "the set's name is not a name")
        self.params = f.data[start : f.at]
        hashes = f.uint(64, self.pieces, self.pieces)
        self.share_hashes = [f.take(32) for _ in range(hashes)]
        require(derive("set id", f.data[start : f.at]) == self.id, "wrong set ID")


# Keys


def recover_secret(shares: dict[int, bytes]) -> bytes:
    terms = []
    for i, share in shares.items():
        factor = 1
        for j in shares.keys() - {i}:
            factor = multiply(factor, divide(j + 1, (j + 1) ^ (i + 1)))
        terms.append((factor, share))
    return combine(*terms)


def cipher_key(d: Descriptor, secret: bytes, passphrase: str | None) -> bytes:
    material = secret
    if d.seal == PASSPHRASE:
        if passphrase is None:
            raise Invalid("the set needs a passphrase: give --passphrase-file")
        text = unicodedata.normalize("NFC", passphrase).encode()
        costs = d.passes, d.memory, d.lanes
        material += hash_secret_raw(text, d.salt, *costs, 32, Type.ID, 0x13)
        check = derive("passphrase check", material)[:16]
        require(check == d.check, "wrong passphrase")
    return derive("cipher key", material)


# Volumes


class Volume:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            head = Envelope(file, b"H")
            file.seek(-head.size, os.SEEK_END)
            stretch = file.tell() - head.size
            trailer = Envelope(file, b"T")
        self.path, self.head, self.trailer = path, head, trailer
        d = self.descriptor = Descriptor(head)
        self.piece, self.share = head.uint(8, 0, d.pieces - 1), head.take(32)
        known = d.share_hashes[self.piece]
        require(derive("share hash", self.share) == known, f"{path}: wrong share")
        self.number = head.uint(32, 1)
        require(trailer.take(head.at) == head.data[: head.at], f"{path}: wrong trailer")
        _, self.start, offset, end_record = (head.uint(64) for _ in range(4))
        _, start, self.end, self.end_record = (trailer.uint(64) for _ in range(4))
        head.finish()
        trailer.finish()
        agree = self.start == offset == start == self.end - stretch
        require(agree and not end_record, f"{path}: wrong offsets or length")


def find_volumes(places: list[Path]) -> Iterator[Volume]:
    for place in places:
        place.stat()  # A mistyped name is an error, not a missing piece.
        for path in sorted(place.iterdir()) if place.is_dir() else [place]:
            try:
                if path.is_file():
                    with path.open("rb") as file:
                        if file.read(8) == MAGIC + b"H":
                            yield Volume(path)
            except (Invalid, OSError) as e:
                warn(f"{path} is left out: {e}")


class Piece:
    """Reads a piece's units. Each is None if no volume holds it intact."""

    def __init__(self, volumes: list[Volume]) -> None:
        self.volumes, self.d = volumes, volumes[0].descriptor
        self.number, self.share = volumes[0].piece, volumes[0].share

    def unit(self, offset: int, read: Callable[[io.BufferedReader], T]) -> T | None:
        for v in self.volumes:
            if v.start <= offset < v.end:
                try:
                    with v.path.open("rb") as file:
                        file.seek(v.head.size + offset - v.start)
                        return read(file)
                except (Invalid, OSError):
                    warn(f"{v.path} is damaged")
        return None

    def header(self, offset: int, secret: bytes) -> Envelope | None:
        def read(file: io.BufferedReader) -> Envelope:
            f = Envelope(file, b"R")
            f.authenticate(secret)
            owner = self.d.id + self.d.params + bytes([self.number]) + self.share
            require(f.take(len(owner)) == owner, "a record is of another piece")
            return f

        return self.unit(offset, read)

    def blocks(self, offset: int, length: int) -> list[bytes | None]:
        def read(offset: int, length: int, file: io.BufferedReader) -> bytes:
            block = file.read(length)
            place = self.d.id + struct.pack("<BQ", self.number, offset)
            checksum = struct.pack("<I", crc(place) ^ crc(block))
            require(file.read(4) == checksum, "wrong block checksum")
            return block

        blocks = []
        for start in range(0, length, BLOCK):
            size = min(BLOCK, length - start)
            blocks.append(self.unit(offset, partial(read, offset, size)))
            offset += size + 4
        return blocks


# Records


def rebuild(parts: dict[int, bytes], need: int) -> list[bytes]:
    """Solve for the data parts, by Gauss-Jordan elimination on K equations."""
    rows = []  # K coefficients, then the part
    for p in sorted(parts)[:need]:
        factors = [p == j if p < need else divide(1, p ^ j) for j in range(need)]
        rows.append(bytes(factors) + parts[p])
    for j in range(need):
        pivot = rows.pop(next(i for i in range(j, need) if rows[i][j]))
        pivot = combine((divide(1, pivot[j]), pivot))
        rows = [combine((1, row), (row[j], pivot)) if row[j] else row for row in rows]
        rows.insert(j, pivot)
    return [row[need:] for row in rows]


def rebuild_by_block(
    parts: dict[int, list[bytes | None]], sizes: list[int], need: int
) -> list[bytes]:
    """The data parts. A part that has ended counts as zeros."""
    stripes = []
    for index in range(ceil_div(max(sizes), BLOCK)):
        known = {i: b"" for i, size in enumerate(sizes) if size <= index * BLOCK}
        for i, blocks in parts.items():
            if i not in known and (block := blocks[index]):
                known[i] = block
        require(len(known) >= need, "too few pieces have one of the blocks intact")
        stripes.append(rebuild(known, need))
    return [b"".join(x[i] for x in stripes)[: sizes[i]] for i in range(need)]


def unseal(key: bytes | None, sealed: bytes, tag: bytes, associated: bytes) -> bytes:
    if key is None:
        require(derive("payload hash", sealed + associated)[:16] == tag, "wrong tag")
        return sealed
    nonce = associated[32:40] + bytes(4)  # the record number
    try:
        return AESGCM(key).decrypt(nonce, sealed + tag, associated)
    except InvalidTag:
        raise Invalid("wrong tag") from None


def decompress(frame: bytes) -> bytes:
    require(0 <= zstandard.frame_content_size(frame) <= MAX_PLAIN, "wrong frame size")
    return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)


def read_records(
    d: Descriptor, pieces: list[Piece], passphrase: str | None
) -> Iterator[tuple[bytes, int, bytes]]:
    """Yield each record's encoded position, kind and plain bytes."""
    secret = recover_secret({p.number: p.share for p in pieces[: d.need]})
    require(d.seal != UNSEALED or not any(secret), "an unsealed set has a secret")
    key = None if d.seal == UNSEALED else cipher_key(d, secret, passphrase)
    part_key = derive("part mac", secret)
    for volume in (v for p in pieces for v in p.volumes):
        volume.head.authenticate(secret)
        volume.trailer.authenticate(secret)
    offsets = [0] * 4
    lane_of = [3 if d.equal or i >= d.need else i for i in range(d.pieces)]
    for number in count():
        starts = {p.number: offsets[lane_of[p.number]] for p in pieces}
        macs, common = {}, set()
        for p in pieces:
            if header := p.header(starts[p.number], secret):
                f = header
                macs[p.number] = f.take(16)
                common.add(f.data[f.at :])
        require(common, f"no piece has the header of record {number} intact")
        require(len(common) == 1, f"the headers of record {number} differ")
        position = struct.pack("<5Q", number, *offsets)
        require(f.take(40) == position, f"record {number} has a wrong position")
        kind, compressed = f.uint(32, 0, END), f.boolean()
        payload_len = f.uint(32, 0, MAX_PLAIN)
        lens = [f.uint(32) for _ in range(3)]
        require(sum(lens) <= 256 * MIB, "the channels are too long")
        rounds = f.uint(64, d.rounds, d.rounds)
        round_bits = [(f.uint(64), f.uint(64)) for _ in range(rounds)]
        tag, data_digest = f.take(16), f.take(16)
        f.finish()

        lanes = [ceil_div(sum(lens), d.need)] * 4 if d.equal else [*lens, max(lens)]
        for lane, n in enumerate(lanes):
            offsets[lane] += f.size + n + 4 * ceil_div(n, BLOCK)
        sizes = [lanes[lane] for lane in lane_of]
        parts = {}
        for p in pieces:
            blocks = p.blocks(starts[p.number] + f.size, sizes[p.number])
            found = mac(part_key, b"".join(filter(None, blocks)))
            if all(blocks) and found != macs.get(p.number, found):
                warn(f"piece {p.number + 1} was altered")
            else:
                parts[p.number] = blocks
        data = rebuild_by_block(parts, sizes, d.need)
        digest = blake3(b"".join(mac(part_key, x) for x in data)).digest(16)
        require(digest == data_digest, f"record {number} has a wrong data digest")

        joined = Fields(b"".join(data))  # In both cuts, the channels end to end.
        sealed = join([joined.take(n) for n in lens], payload_len, round_bits)
        associated = d.id + struct.pack("<QBB", number, kind, compressed)
        payload = unseal(key, sealed, tag, associated)
        yield position, kind, decompress(payload) if compressed else payload
        if kind == END:
            for v in (v for p in pieces for v in p.volumes if v.end_record):
                ends = (v.end_record, v.end) == (
                    starts[v.piece],
                    offsets[lane_of[v.piece]],
                )
                require(ends, f"{v.path}: the trailer misplaces the end record")
            return


# The `exact` scheme


def bytes_by_code() -> bytes:
    """The byte for each P bit << 7 | code."""
    words = ["0"] + [f"{v:0{n}b}" for n in range(1, 8) for v in range(1, 1 << n, 2)]
    words.sort(key=lambda word: word.count("1"))

    def order(byte: int) -> tuple[int, int, int]:
        ones, padded = words[byte].count("1"), int(words[byte].ljust(7, "0"), 2)
        value = sum(bin(smaller).count("1") == ones for smaller in range(padded))
        # The top bit in which a value differs from C(7, c) is the size of its run.
        return -(comb(7, ones) ^ value).bit_length(), ones, value

    low = sorted(range(128), key=order)
    return bytes(low + [byte ^ 255 for byte in low])


BYTE_OF_CODE = bytes_by_code()
BIT = [bytes(byte >> bit & 1 for byte in range(256)) for bit in range(8)]
# Each group's leading bits, its stored bits, and how many of those are core bits.
GROUPS = [(0x00, 6, 5), (0x40, 5, 4), (0x60, 4, 2), (0x70, 3, 1), (0x78, 3, 0)]


def plane(channel: Fields, n: int, *, across: bool) -> bytes:
    """Read a plane of n items, as a byte for each."""
    packed = channel.take(ceil_div(n, 8))
    rows = [packed.translate(table) for table in BIT]
    if across:
        return b"".join(rows)[:n]
    return b"".join(map(bytes, zip(*rows)))[:n]


def read_codes(core: Fields, flag: Fields, n: int, group: int = 0) -> bytes:
    """Read the n codes of a block that remain when this group's turn comes."""
    leading, stored, core_bits = GROUPS[group]
    selector = plane(flag, n, across=False) if group < 4 else bytes(n)
    members, codes = selector.count(0), b""
    for start in range(0, members, 512):
        size = min(512, members - start)
        terms = [(leading, b"\1" * size)]
        for bit in range(stored):
            channel = core if bit < core_bits else flag
            terms.append((1 << bit, plane(channel, size, across=True)))
        codes += combine(*terms)
    later = read_codes(core, flag, n - members, group + 1) if group < 4 else b""
    sources = iter(codes), iter(later)
    return bytes(next(sources[bit]) for bit in selector)


def join(channels: list[bytes], length: int, bits: list[tuple[int, int]]) -> bytes:
    require(not any(c % 8 or f % 8 for c, f in bits), "a round ends within a byte")
    inputs = [length] + [core_bits // 8 for core_bits, _ in bits[:-1]]
    data, flags, pflags = channels[0], Fields(channels[1]), Fields(channels[2])
    require(8 * len(data) == bits[-1][0], "the core has a wrong length")
    rounds = [
        (n, Fields(flags.take(flag_bits // 8)), Fields(pflags.take(ceil_div(n, 8))))
        for n, (_, flag_bits) in zip(inputs, bits)
    ]
    flags.finish()
    pflags.finish()
    for n, flag, pflag in reversed(rounds):
        core, blocks = Fields(data), []
        for start in range(0, n, BLOCK):
            size = min(BLOCK, n - start)
            p_bits = plane(pflag, size, across=False)
            blocks.append(combine((128, p_bits), (1, read_codes(core, flag, size))))
        core.finish()
        flag.finish()
        data = b"".join(blocks).translate(BYTE_OF_CODE)
    return data


# Plain bytes


class Entry:
    def __init__(self, f: Fields) -> None:
        self.path = f.blob(1, 32768)
        self.names = self.path.split(b"/")
        valid = len(self.names) <= 4096 and all(map(is_name, self.names))
        require(valid, f"{self.path!r} is not a valid path")
        self.mode = f.uint(32, 0, 0o7777)
        f.take(8)  # uid and gid
        seconds = int.from_bytes(f.take(8), "little", signed=True)
        self.mtime = seconds * 10**9 + f.uint(32, 0, 10**9 - 1)
        for _ in range(2 * f.uint(64)):  # xattrs
            f.blob()
        self.linked, self.kind = f.boolean(), f.uint(32, 0, 6)
        require(self.kind <= FIFO, f"{self.path!r} is a device")
        self.size = self.start = self.end = 0
        if self.kind in (SYMLINK, HARD_LINK):
            self.link = f.blob(1, 32768)
            require(0 not in self.link, f"{self.path!r} links to a zero byte")
        elif self.kind == FILE:
            self.size = f.uint(64, 0, (1 << 63) - 1)
            self.start = covered = f.uint(64)
            self.end = f.uint(64, self.start, self.size)
            self.status = f.uint(32, 0, UNREADABLE)
            shrank = self.status == SHRANK
            self.length = f.uint(64, 0, self.end - 1) if shrank else self.size
            self.extents = []
            for _ in range(f.uint(64)):
                offset = f.uint(64, covered)
                length = f.uint(32, 1, min(self.end, self.length) - offset)
                self.extents.append((offset, length))
                covered = offset + length


@dataclass
class Totals:
    entries: int = 0
    files: int = 0
    hard_links: int = 0
    data_len: int = 0


class Tree:
    """Writes entries below the current folder, which starts empty."""

    def __init__(self) -> None:
        self.totals = Totals()
        self.last: Entry | None = None
        self.folders: dict[bytes, Entry] = {}
        self.linked: set[bytes] = set()
        self.length = 0  # of the file being written, which may have shrunk

    def add_shard(self, plain: bytes) -> bytes:
        """Restore a files record, and return its table."""
        table_len = Fields(plain[-4:]).uint(32, 8, min(3 * MIB, len(plain) - 4))
        split = len(plain) - 4 - table_len
        require(split <= 4 * MIB, "a shard has too much data")
        data, table = Fields(plain[:split]), Fields(plain[split:-4])
        for index in range(table.uint(64)):
            e, last = Entry(table), self.last
            if last and last.end < last.size:
                same = (e.path, e.size, e.start) == (last.path, last.size, last.end)
                require(same and index == 0, f"{last.path!r} is not continued")
            else:
                require(not last or last.names < e.names, "paths are out of order")
                require(e.start == 0, f"{e.path!r} lacks its start")
                self.create(e)
            if e.kind == FILE:
                self.write(e, data)
            if e.kind not in (FOLDER, HARD_LINK) and e.end == e.size:
                self.set_metadata(e)
            self.last = e
        data.finish()
        table.finish()
        self.totals.data_len += split
        return table.data

    def create(self, e: Entry) -> None:
        # A parent must be a folder made here, so no symbolic link is followed.
        parent = os.path.dirname(e.path)
        require(not parent or parent in self.folders, f"{e.path!r} is in no folder")
        if e.kind == FILE:
            os.close(os.open(e.path, os.O_CREAT | os.O_EXCL, 0o600))
            self.length = e.size
            self.totals.files += 1
        elif e.kind == FOLDER:
            os.mkdir(e.path, 0o700)
            self.folders[e.path] = e
        elif e.kind == SYMLINK:
            os.symlink(e.link, e.path)
        elif e.kind == HARD_LINK:
            require(e.link in self.linked, f"{e.path!r} links to no linked entry")
            os.link(e.link, e.path, follow_symlinks=False)
            self.totals.hard_links += 1
        else:
            os.mkfifo(e.path, 0o600)
        if e.linked:
            self.linked.add(e.path)
        self.totals.entries += 1

    def write(self, e: Entry, data: Fields) -> None:
        require(e.status != UNREADABLE, f"{e.path!r} was unreadable when packed")
        if e.status != STEADY:
            verb = "shrank" if e.status == SHRANK else "changed"
            warn(f"{e.path!r} {verb} while it was packed")
        self.length = min(self.length, e.length)
        with open(e.path, "r+b") as file:
            for offset, length in e.extents:
                file.seek(offset)
                file.write(data.take(length))
            file.truncate(min(e.end, self.length))

    def set_metadata(self, e: Entry) -> None:
        if e.kind != SYMLINK:
            # Without the owner, a set-ID bit would lend out the restoring user's ID.
            os.chmod(e.path, e.mode & 0o1777)
        os.utime(e.path, ns=(e.mtime, e.mtime), follow_symlinks=False)

    def finish(self) -> None:
        require(not self.last or self.last.end == self.last.size, "a file is cut off")
        # Folders come last, children first: a mode may forbid writing or entering.
        for folder in reversed(self.folders.values()):
            self.set_metadata(folder)


def restore(name: bytes, records: Iterator[tuple[bytes, int, bytes]]) -> None:
    position, kind, plain = next(records)
    require(kind in (FILES, STREAM), "the set does not start with a shard")
    stream = kind == STREAM
    if stream:
        totals, more = Totals(entries=1, files=1), True
        with open(name, "xb") as file:
            while more:
                require(kind == STREAM and len(plain) <= 4 * MIB, "a wrong shard")
                totals.data_len += file.write(plain)
                more = len(plain) == 4 * MIB
                position, kind, plain = next(records)
        catalogue = position
    else:
        tree, tables, pages = Tree(), blake3(), blake3()
        while kind == FILES:
            tables.update(position + tree.add_shard(plain))
            position, kind, plain = next(records)
        tree.finish()
        totals, catalogue = tree.totals, position
        while kind == PAGE:
            pages.update(plain)
            position, kind, plain = next(records)
        require(pages.digest() == tables.digest(), "the pages do not match the shards")
    require(kind == END, "records are out of order")
    counts = totals.entries, totals.files, totals.hard_links, totals.data_len
    expected = bytes([stream]) + catalogue + struct.pack("<4Q", *counts)
    require(plain == expected, "the end record does not match the shards")
    next(records, None)  # Runs the checks that follow the end record.


def read_set(places: list[Path], target: Path, passphrase: str | None) -> None:
    volumes = list(find_volumes([place.absolute() for place in places]))
    sets = len({v.descriptor.id for v in volumes})
    require(sets == 1, f"found pieces of {sets} sets, and need those of one")
    d = volumes[0].descriptor
    numbers = sorted({v.piece for v in volumes})
    require(len(numbers) >= d.need, f"too few pieces: {len(numbers)} of {d.need}")
    pieces = [Piece([v for v in volumes if v.piece == n]) for n in numbers]
    target.mkdir(parents=True, exist_ok=True)
    require(not any(target.iterdir()), f"{target} is not empty")
    os.chdir(target)
    restore(d.name, read_records(d, pieces, passphrase))


def passphrase_in(file: bytes) -> str:
    """As tercet reads it: in UTF-8 or UTF-16, with any line ends but the last."""
    even, odd = file[::2].count(0), file[1::2].count(0)
    if file[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-16"
    else:
        encoding = "utf-16-le" if odd > even else "utf-16-be" if even else "utf-8"
    text = file.decode(encoding).lstrip("\ufeff").rstrip("\r\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passphrase-file", type=Path, metavar="F")
    parser.add_argument("-o", dest="target", type=Path, metavar="DIR", required=True)
    parser.add_argument("places", type=Path, metavar="FILE_OR_FOLDER", nargs="+")
    args = parser.parse_args()
    try:
        passphrase = None
        if args.passphrase_file:
            passphrase = passphrase_in(args.passphrase_file.read_bytes())
        read_set(args.places, args.target, passphrase)
    except (Invalid, OSError, OverflowError, UnicodeError, zstandard.ZstdError) as e:
        sys.exit(f"error: {e}\nAnything written to {args.target} is incomplete.")


if __name__ == "__main__":
    main()
