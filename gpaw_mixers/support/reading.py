"""Read UTF-8 text from a file, an archive or a pipe, up to a limit."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

PathLike = str | os.PathLike[str]

MEGABYTE = 2**20
# Unpacked. A log is streamed; the other files are held in memory.
LARGEST_LOG, LARGEST_FILE = 2048 * MEGABYTE, 512 * MEGABYTE
# Characters. No line that we read is longer, and the rest of one is passed over.
LONGEST_LINE = 400
CHUNK = MEGABYTE // 8
LINE = re.compile(r'[^\r\n]+')


def _too_large(source: PathLike, limit: int) -> ValueError:
    return ValueError(f'{source} holds more than {limit // MEGABYTE} MB, '
                      'which is the limit')


def _limited(source: PathLike, limit: int) -> Iterator[str]:
    from xopen import xopen

    size = 0
    with xopen(source, encoding='utf-8-sig', errors='replace', threads=0) as file:
        while size <= limit:
            try:
                chunk = file.read(CHUNK)
            except Exception as error:  # each decompressor has errors of its own
                raise ValueError(f'{source} cannot be unpacked, since the archive is '
                                 f'cut off or damaged: {error}') from None
            if not chunk:
                return
            size += len(chunk)
            yield chunk
    raise _too_large(source, limit)


def chunks(source: PathLike, limit: int) -> Iterator[str]:
    """The string '-' is the standard input."""
    if os.path.isfile(source):  # measuring it is far quicker than parsing it
        if os.path.getsize(source) > limit:
            raise _too_large(source, limit)
        for _ in _limited(source, limit):
            pass
    for number, chunk in enumerate(_limited(source, limit)):
        if not number and re.match('\ufffd\ufffd(.\0|\0.)', chunk, re.DOTALL):
            raise ValueError(f'{source} is in UTF-16: save it as UTF-8')
        yield chunk


def is_binary(path: PathLike) -> bool:
    """Such as a .gpw file. One that cannot be read is left to its reader."""
    with suppress(OSError, ValueError):
        head = next(_limited(path, CHUNK), '')[:64]
        return '\0' in head and not head.startswith('\ufffd\ufffd')
    return False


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
    whole = ''.join(islice(text, LARGEST_FILE // CHUNK + 1))
    if len(whole) > LARGEST_FILE:
        raise _too_large(source, LARGEST_FILE)
    return whole


def read_text(path: PathLike) -> str:
    return ''.join(chunks(Path(path), LARGEST_FILE))
