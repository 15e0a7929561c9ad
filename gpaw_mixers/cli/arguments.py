"""The arguments that several commands share, and the wording of an error."""

import argparse
import os

from gpaw_mixers.support.limits import MOST_PROCESSES
from gpaw_mixers.support.tables import printable

CORES = min(os.cpu_count() or 1, 8)
LONGEST_MESSAGE = 1000


def explained(error: Exception | str) -> str:
    if isinstance(error, OSError) and error.filename:
        error = f'{error.filename}: {error.strerror}'
    text, half = str(error), LONGEST_MESSAGE // 2
    return printable(text if len(text) <= 2 * half
                     else f'{text[:half]} ... {text[-half:]}')


def at_least_one(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f'must be an integer >= 1, not {text!r}')
    return int(text)


def _processes(text: str) -> int:
    if (count := at_least_one(text)) > MOST_PROCESSES:
        raise argparse.ArgumentTypeError(f'the limit is {MOST_PROCESSES}, not {count}')
    return count


def add_jobs(parser: argparse.ArgumentParser, default: int) -> None:
    parser.add_argument('-j', '--jobs', type=_processes, default=default,
                        help='processes, of one thread each (%(default)s)')


def add_eigensolvers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('-e', '--eigensolver', action='append', help=(
        "adaptive, default or a name of GPAW's; repeat it for more. Each runs with "
        'each mixer (default)'))


def add_mixers(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument('-m', '--mixer', action='append', help=(
        'a name, a call such as "Broyden2(beta=0.5)" or "Mixer(0.05,5,50)", or '
        f'"{{beta:0.05}}"; repeat it for more ({default})'))
