"""Versioned JSON documents, written whole or not at all."""

import gzip
import json
import math
import os
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ase.parallel import world

PathLike = str | os.PathLike[str]

VERSIONS = {'mixer': 1, 'trace': 1, 'results': 1, 'states': 1}


def encode(kind: str, content: dict[str, Any]) -> str:
    document = {'format': f'gpaw-mixers {kind}', 'version': VERSIONS[kind],
                **content}
    return json.dumps(_finite(document), allow_nan=False)


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return value


def check_version(kind: str, version: Any, source: str) -> None:
    if type(version) is not int or version < 1:
        raise ValueError(f'{source} is damaged: its version is {version!r}')
    if version > VERSIONS[kind]:
        raise ValueError(
            f'{source} has format version {version}, newer than this release '
            f'reads ({VERSIONS[kind]}): upgrade gpaw-mixers')


@contextmanager
def decoding(kind: str, text: str, source: str) -> Iterator[dict[str, Any]]:
    """Yield a document's content; a misfit inside the block is damage."""
    if not text.strip():
        raise ValueError(f'{source} is empty')
    try:
        document = json.loads(text.lstrip('\ufeff'))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(
            f'{source} is truncated or is not JSON: {error}') from None
    found = document.pop('format', None) if isinstance(document, dict) else None
    if found != f'gpaw-mixers {kind}':
        raise ValueError(f'{source} is not in the format "gpaw-mixers {kind}"'
                         + (f' but in {found!r}' if found else ''))
    check_version(kind, document.pop('version', None), source)
    try:
        yield document
    except KeyError as error:
        raise ValueError(f'{source} is damaged: {error} is missing') from None
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(f'{source} is damaged: {error}') from None


def read_text(path: PathLike) -> str:
    """Read a file as it may come: gzipped, cut off, UTF-16, any line ends."""
    data = Path(path).read_bytes()
    if data.startswith(b'\x1f\x8b'):
        try:
            data = gzip.decompress(data)
        except (EOFError, OSError, zlib.error):
            try:  # a cut stream still holds its beginning
                data = zlib.decompressobj(wbits=31).decompress(data)
            except zlib.error as error:
                raise ValueError(
                    f'{path} is a damaged gzip file: {error}') from None
    wide = data.startswith((b'\xff\xfe', b'\xfe\xff'))
    text = data.decode('utf-16' if wide else 'utf-8-sig', errors='replace')
    if not text.strip():
        raise ValueError(f'{path} is empty')
    return text.replace('\r\n', '\n').replace('\r', '\n')


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` on success."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        yield Path(path)  # a device or a pipe must stay what it is
        return
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f'cannot write {path}: there is no folder {target.parent}')
    scratch = target.with_name(f'.{target.stem}.{uuid.uuid4().hex}{target.suffix}')
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Every rank that calls this finds the file afterwards, or gets the error.

    Waiting for the first rank would hang a script that saves on one rank only.
    """
    with replacing(path) as scratch:
        if scratch != Path(path) or world.rank == 0:  # a device gets one copy
            scratch.write_text(text + '\n', encoding='utf-8')


def save(kind: str, content: dict[str, Any], path: PathLike) -> None:
    write_text(path, encode(kind, content))
