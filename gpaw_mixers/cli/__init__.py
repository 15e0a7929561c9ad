"""The gpaw-mixers command."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import NoReturn

from gpaw_mixers.cli.arguments import explained
from gpaw_mixers.seam.starting import start_mpi
from gpaw_mixers.support.version import __version__

# Their modules import ASE, so they are loaded after MPI has started.
COMMANDS = {'diagnose': 'diagnose', 'run': 'script', 'compare': 'compare',
            'states': 'states', 'orders': 'orders', 'benchmark': 'benchmark',
            'reproduce': 'reproduce', 'list': 'listing'}


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f'{self.prog}: error: {explained(message)}\n')


def _parser(names: Iterable[str] = COMMANDS) -> argparse.ArgumentParser:
    parser = _Parser(prog='gpaw-mixers', description='Density mixers for GPAW.')
    parser.add_argument('--version', action='version',
                        version=f'gpaw-mixers {__version__}')
    commands = parser.add_subparsers(required=True, metavar='COMMAND')
    for name in names:
        module = import_module(f'{__name__}.{COMMANDS[name]}')
        command = commands.add_parser(name, help=module.__doc__,
                                      description=module.__doc__)
        command.set_defaults(run_command=module.run)
        module.add_arguments(command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    start_mpi()
    named = [name for name in arguments[:1] if name in COMMANDS]
    if named == ['run']:  # the script's output, errors and signals are its own
        args = _parser(named).parse_args(arguments)
        return int(args.run_command(args))
    # A queue.py in the user's folder must not hide Python's from the child processes.
    os.environ['PYTHONSAFEPATH'] = '1'
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors='replace')  # not every terminal has a μ
    args = _parser(named or COMMANDS).parse_args(arguments)
    # Unwind on a scheduler's signal too, so that no scratch file stays.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(args.run_command(args))
    except KeyboardInterrupt:
        print('gpaw-mixers: interrupted; finished runs that were stored will '
              'not be repeated', file=sys.stderr)
        return 130
    except BrokenPipeError:  # as in "| head"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OSError, ValueError, TypeError, MemoryError) as error:
        print('gpaw-mixers: error:', explained(error), file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
