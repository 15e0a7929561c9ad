"""The gpaw-mixers command."""

import argparse
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from gpaw_mixers.cli import benchmark, compare, diagnose, listing, reproduce, states
from gpaw_mixers.support.version import __version__

COMMANDS = {'diagnose': diagnose, 'compare': compare, 'states': states,
            'benchmark': benchmark, 'reproduce': reproduce, 'list': listing}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f'{self.prog}: error: {message}\n')


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog='gpaw-mixers', description='Density mixers for GPAW.')
    parser.add_argument('--version', action='version',
                        version=f'gpaw-mixers {__version__}')
    commands = parser.add_subparsers(required=True, metavar='COMMAND')
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__,
                                      description=module.__doc__)
        command.set_defaults(run_command=module.run)
        module.add_arguments(command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(arguments)
    # Unwind on a scheduler's signal too, so that no scratch file stays.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(args.run_command(args))
    except KeyboardInterrupt:
        print('gpaw-mixers: interrupted; finished runs that were stored will '
              'not be repeated', file=sys.stderr)
        return 130
    except (OSError, ValueError, TypeError, MemoryError) as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f'{error.filename}: {error.strerror}'
        print('gpaw-mixers: error:', *message.split(), file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
