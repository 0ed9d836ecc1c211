"""Detect a cut-off audio file from its container's headers, since decoders read one without an error."""

import os
import struct
import zlib
from typing import BinaryIO, Literal

State = Literal["whole", "cut off", "length unset"]

SNDFILE_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"fLaC", b"OggS", b"caff")
UNSET_SIZES = {0xFFFFFFFF, 0xFFFFFFFE, 0x7FFFFFFF, 0x7FFFFFFE, 0x80000000}  # left by recorders and pipes
SOX_UNSET_SIZES = (range(0x7FFFF000 - 64, 0x7FFFF000 + 1), range(0x7F000000 - 64, 0x7F000000 + 9))
LARGEST_OGG_PAGE = 65_307
MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))  # Ogg's CRC is zlib's, bit-reversed.
EBML, SEGMENT, CLUSTER = b"\x1aE\xdf\xa3", b"\x18S\x80g", b"\x1fC\xb6u"  # Matroska's elements


def looks_like_audio(head: bytes) -> bool:
    """Return whether a file's first 12 bytes are those of a format that holds sound."""
    return head.startswith((*SNDFILE_MAGIC, b"ID3", EBML, b"\xff\xfb")) or head[4:8] == b"ftyp"


def container_state(file: BinaryIO) -> State:
    """Compare a file's declared length with its real one. A format that declares none is `whole`."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(12)
    if head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:] == b"WAVE":
        return _chunks_state(file, size, "<", b"data")
    if head[:4] == b"FORM" and head[8:] in (b"AIFF", b"AIFC"):
        return _chunks_state(file, size, ">", b"SSND")
    if head[:4] == b"OggS":
        return _ogg_state(file, size)
    if head[4:8] == b"ftyp":
        return _boxes_state(file, size)
    if head[:4] == EBML:
        return _elements_state(file, size)
    return "whole"


def ogg_lost_a_page(file: BinaryIO) -> bool:
    """Return whether a page is missing or altered. Decoders skip it, which looks like a gap in the timing."""
    numbers: dict[int, int] = {}
    while len(header := file.read(27)) == 27 and not header.startswith(b"TAG"):
        table = file.read(header[26])
        serial, number, checksum = struct.unpack_from("<II4s", header, 14)
        page = header[:22] + bytes(4) + header[26:] + table + file.read(sum(table))
        found = zlib.crc32(page.translate(MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
        first = header[5] & 2
        if found.to_bytes(4, "big").translate(MIRRORED) != checksum:
            return True
        if not first and number != numbers.get(serial, -1) + 1:
            return True
        numbers[serial] = number
    return False


def _chunks_state(file: BinaryIO, size: int, order: str, sound: bytes) -> State:
    long_size = None
    while len(header := file.read(8)) == 8:
        kind, declared = struct.unpack(f"{order}4sI", header)
        start = file.tell()
        if kind == b"ds64" and len(sizes := file.read(16)) == 16:
            long_size = struct.unpack("<QQ", sizes)[1]
        if kind == sound:
            if declared == 0xFFFFFFFF and long_size is not None:
                declared = long_size
            if declared == 0:
                follows = file.read(4)
                return "whole" if follows in (b"", b"LIST", b"id3 ", b"ID3 ") else "length unset"
            if declared in UNSET_SIZES or declared >= 2**63 or any(declared in r for r in SOX_UNSET_SIZES):
                return "length unset"
            return "cut off" if declared > size - start + 1 else "whole"  # Writers disagree on a pad byte.
        file.seek(start + declared + declared % 2)
    return "cut off"


def _ogg_state(file: BinaryIO, size: int) -> State:
    file.seek(max(0, size - 2 * LARGEST_OGG_PAGE))
    tail = file.read()
    at = len(tail)
    while (at := tail.rfind(b"OggS\0", 0, at)) >= 0:
        if len(tail) >= at + 27:
            table = tail[at + 27 : at + 27 + tail[at + 26]]
            if at + 27 + tail[at + 26] + sum(table) <= len(tail):
                ends_file = at + 27 + len(table) + sum(table) == len(tail)
                # Phones and browsers stop after a whole page without marking it as the last.
                return "whole" if tail[at + 5] & 4 or ends_file else "cut off"
    return "cut off"


def _boxes_state(file: BinaryIO, size: int) -> State:
    at = 0
    while at + 16 <= size:
        file.seek(at)
        length, kind, long_length = struct.unpack(">I4sQ", file.read(16))
        length = long_length if length == 1 else length
        if length < 8 or not kind.isalnum():
            break
        if (at := at + length) > size:
            return "cut off"
    return "whole"


def _elements_state(file: BinaryIO, size: int) -> State:
    """Walk Matroska's elements down to its blocks. A live recording states no size, and so is `whole`."""
    at, end = 0, size
    while at < end:
        file.seek(at)
        head = file.read(12).ljust(12, b"\0")
        name = head[: 9 - head[0].bit_length()]  # The leading zeros of a field give its width.
        width = 9 - head[len(name)].bit_length()
        if len(name) > 4 or width > 8:
            return "cut off"
        unset = 2 ** (7 * width) - 1
        length = int.from_bytes(head[len(name) :][:width], "big") & unset
        at += len(name) + width
        if length == unset or (name == SEGMENT and not length):
            return "whole"
        if at + length > end:
            return "cut off"
        if name == SEGMENT:
            end = at + length
        elif name != CLUSTER:
            at += length
    return "whole"
