"""Read text as it may come: packed, cut off, UTF-16, through a pipe."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

PathLike = str | os.PathLike[str]

MEGABYTE = 2**20
# Bytes, unpacked. A log is streamed; the other files are held in memory.
LARGEST_LOG, LARGEST_FILE = 2048 * MEGABYTE, 512 * MEGABYTE
# Characters. No line that we read is longer, and the rest of one is passed over.
LONGEST_LINE = 400
CHUNK = MEGABYTE // 8
PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b'\x1f\x8b': gzip.open, b'BZh': bz2.open, b'\xfd7zXZ\0': lzma.open}
WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
LINE = re.compile(r'[^\r\n]+')


def _too_large(source: PathLike, limit: int) -> ValueError:
    return ValueError(f'{source} holds more than {limit // MEGABYTE} MB, '
                      'which is the limit')


@contextmanager
def _seekable(source: PathLike, limit: int) -> Iterator[IO[bytes]]:
    """The string '-' is the standard input. A pipe goes through a scratch file."""
    with ExitStack() as stack:
        file: IO[bytes] = (sys.stdin.buffer if source == '-'
                           else stack.enter_context(open(source, 'rb')))
        if source == '-' or not os.path.isfile(source):
            pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
            while data := pipe.read(CHUNK):
                if file.tell() + file.write(data) > limit:
                    raise _too_large(source, limit)
        if file.seek(0, os.SEEK_END) > limit:
            raise _too_large(source, limit)
        yield file


def _unpacker(file: IO[bytes]) -> Callable[[IO[bytes]], Any] | None:
    """None for a plain file. It leaves the file at its start."""
    file.seek(0)
    head = file.read(8)
    file.seek(0)
    return next((each for magic, each in PACKINGS.items()
                 if head.startswith(magic)), None)


def _unpacked(file: IO[bytes], source: PathLike) -> Iterator[bytes]:
    if (unpack := _unpacker(file)) is None:
        yield from iter(lambda: file.read(CHUNK), b'')
        return
    with unpack(file) as stream:
        try:
            while data := stream.read1(CHUNK):
                yield data
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f'{source} cannot be unpacked, since the archive is cut '
                             f'off or damaged: {error}') from None


def _exceeds(file: IO[bytes], source: PathLike, limit: int) -> bool:
    size = 0
    return any((size := size + len(data)) > limit for data in _unpacked(file, source))


def chunks(source: PathLike, limit: int) -> Iterator[str]:
    with _seekable(source, limit) as file:
        # Unpacking alone is far quicker than reading the text.
        if _unpacker(file) and _exceeds(file, source, limit):
            raise _too_large(source, limit)
        decoder = None
        for data in _unpacked(file, source):
            decoder = decoder or codecs.getincrementaldecoder(
                'utf-16' if data.startswith(WIDE_MARKS) else 'utf-8-sig')('replace')
            yield decoder.decode(data)


def is_binary(path: PathLike) -> bool:
    """Such as a .gpw file. One that cannot be opened is left to its reader."""
    with suppress(OSError, ValueError), open(path, 'rb') as file:
        head = next(_unpacked(file, path), b'')[:64]
        return b'\0' in head and not head.startswith(WIDE_MARKS)
    return False


def has_byte_order_mark(path: PathLike) -> bool:
    with open(path, 'rb') as file:
        head = next(_unpacked(file, path), b'')
    return head.startswith((codecs.BOM_UTF8, *WIDE_MARKS))


def lines(text: Iterator[str]) -> Iterator[str]:
    """Those that are not empty. Only a last line that has no end lacks its '\\n'."""
    rest = ''
    for chunk in text:
        chunk = rest + chunk
        end = max(chunk.rfind('\n'), chunk.rfind('\r')) + 1
        rest = chunk[end:end + LONGEST_LINE]
        for line in LINE.findall(chunk, 0, end):
            yield line[:LONGEST_LINE] + '\n'
    if rest:
        yield rest


def joined(text: Iterator[str], source: PathLike) -> str:
    parts, size = [], 0
    for chunk in text:
        parts.append(chunk)
        if (size := size + len(chunk)) > LARGEST_FILE:
            raise _too_large(source, LARGEST_FILE)
    return ''.join(parts)


def read_text(path: PathLike) -> str:
    return ''.join(chunks(Path(path), LARGEST_FILE))
