"""The PAW datasets and basis sets that GPAW can find."""

import gzip
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path


def dataset_paths() -> list[str]:
    from gpaw import setup_paths

    return list(map(str, setup_paths))


def use_dataset_paths(paths: list[str]) -> None:
    from gpaw import setup_paths

    setup_paths[:] = paths


def dataset_digests(symbols: Iterable[str]) -> dict[str, str]:
    """By name, a hash of each file for these elements. The first path wins."""
    digests: dict[str, str] = {}
    for folder in dataset_paths():
        for symbol in sorted(set(symbols)):
            for path in sorted(Path(folder).glob(f'{symbol}[._]*')):
                name = re.sub(r'\.gz$', '', path.name)
                if name not in digests and path.is_file() and (digest := _digest(path)):
                    digests[name] = digest
    return digests


def _digest(path: Path) -> str:
    """Datasets are XML. The folder may hold other files too, such as H.txt."""
    try:
        with gzip.open(path) if path.suffix == '.gz' else path.open('rb') as file:
            head = file.read(64)
            if head.lstrip().startswith(b'<'):
                return hashlib.sha256(head + file.read()).hexdigest()[:16]
    except (OSError, EOFError):  # GPAW cannot read it either
        pass
    return ''
