"""The four papers' experiments, rerun in today's GPAW."""

from pathlib import Path

from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.suites.papers import baarman, bowler, dederichs, sawamura
from gpaw_mixers.support import storage

PAPERS = {'baarman': baarman.reproduce, 'sawamura': sawamura.reproduce,
          'bowler-gillan': bowler.reproduce,
          'dederichs-zeller': dederichs.reproduce}


def reproduce(name: str, folder: Path, processes: int, quick: bool) -> str:
    """Run what the folder does not hold yet; write and return the tables."""
    folder.mkdir(parents=True, exist_ok=True)
    runner = Runner(folder / 'results.json', processes, timed=False)
    tables = PAPERS[name](runner, folder, quick)
    storage.write_text(folder / 'table.md', '\n\n'.join(
        f'{title}\n\n{table.markdown()}' for title, table in tables.items()))
    return '\n\n'.join(f'{title}\n{table}' for title, table in tables.items())
