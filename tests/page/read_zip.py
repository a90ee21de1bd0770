"""Prints the entries of a ZIP file as JSON. Fails on a wrong checksum or a byte of no entry."""

import hashlib
import json
import struct
import sys
import zipfile
from typing import BinaryIO

HAS_DESCRIPTOR = 8


def end_of(file: BinaryIO, entry: zipfile.ZipInfo) -> int:
    """Checks what a reader that goes from front to back would see, which zipfile skips."""
    file.seek(entry.header_offset + 14)
    crc, size, _, name_len, extra_len = struct.unpack("<IIIHH", file.read(16))
    assert size == min(entry.file_size, 0xFFFF_FFFF), entry
    file.seek(name_len + extra_len + entry.file_size, 1)
    if entry.flag_bits & HAS_DESCRIPTOR:
        form = "<4sIQQ" if size == 0xFFFF_FFFF else "<4sIII"
        mark, crc, *sizes = struct.unpack(form, file.read(struct.calcsize(form)))
        assert (mark, sizes) == (b"PK\7\10", [entry.file_size] * 2), entry
    assert crc == entry.CRC, entry
    return file.tell()


def main() -> None:
    entries = []
    position = 0
    with zipfile.ZipFile(sys.argv[1]) as archive, open(sys.argv[1], "rb") as file:
        for entry in archive.infolist():
            assert entry.header_offset == position, f"stray bytes before {entry}"
            position = end_of(file, entry)
            digest = hashlib.sha256()
            with archive.open(entry) as contents:
                while chunk := contents.read(1 << 20):
                    digest.update(chunk)
            entries.append(
                {
                    "path": entry.filename,
                    "size": entry.file_size,
                    "sha256": digest.hexdigest(),
                    "time": entry.date_time,
                }
            )
        assert archive.start_dir == position, "stray bytes before the directory"
    json.dump(entries, sys.stdout)


if __name__ == "__main__":
    main()
