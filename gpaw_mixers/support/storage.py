"""Versioned JSON documents, written whole or not at all."""

import json
import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ase.parallel import broadcast, world

from gpaw_mixers.support.reading import PathLike as PathLike

VERSIONS = {'mixer': 1, 'trace': 7, 'results': 2, 'states': 2, 'orders': 1,
            'verdicts': 1}
# JSON has no NaN or infinity, so they are stored as {"__float__": "inf"}.
FLOAT_TAG = '__float__'
# Seconds. A lock that lasts longer was left by a job that was killed on another node,
# and the error then names the file to remove.
LONGEST_WAIT = 300


def encode(kind: str, content: dict[str, Any]) -> str:
    document = {'format': f'gpaw-mixers {kind}', 'version': VERSIONS[kind],
                **content}
    return json.dumps(_tagged(document), allow_nan=False)


def _tagged(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return {FLOAT_TAG: str(float(value))}
    if isinstance(value, dict):
        return {key: _tagged(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tagged(item) for item in value]
    return value


def _untagged(value: dict[str, Any]) -> Any:
    return float(value[FLOAT_TAG]) if value.keys() == {FLOAT_TAG} else value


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
        document = json.loads(text.lstrip('\ufeff'), object_hook=_untagged)
    except (TypeError, ValueError, RecursionError) as error:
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
    except (TypeError, ValueError, AttributeError, RecursionError) as error:
        raise ValueError(f'{source} is damaged: {error}') from None


def _in_existing_folder(path: PathLike) -> Path:
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f'cannot write {path}: there is no folder {target.parent}')
    return target


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    """An error names the user's file, and not a scratch file or a lock beside it."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


@contextmanager
def _locked(path: PathLike) -> Iterator[None]:
    """Keep other processes out of a store, also on other nodes."""
    from filelock import SoftFileLock

    target = _in_existing_folder(path)
    with _writing(path), SoftFileLock(target.with_name(f'.{target.name}.lock'),
                                      poll_interval=0.01, timeout=LONGEST_WAIT):
        yield


def on_first_rank(function: Callable[[], Any], comm: Any) -> Any:
    """Call on one rank, and give all ranks its result or its error."""
    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = function(), None
        except Exception as error:
            outcome = None, error
    result, failure = broadcast(outcome, 0, comm) if comm.size > 1 else outcome
    if failure is not None:
        raise failure
    return result


def update(store: PathLike | None, comm: Any, load: Callable[[PathLike], Any],
           merge: Callable[[Any], tuple[Any, Any]]) -> Any:
    """The one way to add to a store, which other commands may add to meanwhile.

    ``merge`` gets what the file holds, or None. It returns a result for all ranks, and
    the object that must be saved, if any.
    """
    def merged() -> Any:
        if store is None:
            return merge(None)[0]
        with _locked(store):
            result, news = merge(load(store) if Path(store).is_file() else None)
            if news is not None:
                news.save(store)
        return result

    return on_first_rank(merged, comm)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` on success."""
    with _writing(path):
        if Path(path).exists() and not Path(path).is_file():
            yield Path(path)  # a device or a pipe must stay what it is
        else:
            yield from _through_scratch(path)


def _through_scratch(path: PathLike) -> Iterator[Path]:
    target = _in_existing_folder(path)
    scratch = target.with_name(f'.{target.stem}.{uuid.uuid4().hex}{target.suffix}')
    try:
        if target.exists():  # whoever could not read the old file cannot read the new
            scratch.touch(0o600)
        yield scratch
        if target.exists():
            with suppress(PermissionError):  # only a member may give it a group
                os.chown(scratch, -1, target.stat().st_gid)
            shutil.copymode(target, scratch)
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
