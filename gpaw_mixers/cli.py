"""The gpaw-mixers command."""

import argparse
import inspect
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ase.parallel import parprint

import gpaw_mixers
from gpaw_mixers.benchmark import parsing, suite
from gpaw_mixers.benchmark.comparing import compare, labelled
from gpaw_mixers.core import figures
from gpaw_mixers.core.tables import Table
from gpaw_mixers.diagnostics.diagnosing import diagnose_runs, read_traces
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.catalogue import MIXERS
from gpaw_mixers.mixers.preconditioners import PRECONDITIONERS
from gpaw_mixers.reproductions import PAPERS, reproduce


def _list(args: argparse.Namespace) -> int:
    shared = Mixer()._values()

    def own_settings(kind: Any) -> str:
        return ', '.join(f'{name}={value!r}' for name, value in kind()._values().items()
                         if name == 'history' or shared.get(name, ...) != value)

    for kind in MIXERS:
        summary = (inspect.getdoc(kind) or '').partition('\n')[0]
        parprint(f'{kind.__name__}({own_settings(kind)})\n    {summary}')
    parprint("default, gpaw-pulay\n    GPAW's own, for compare and benchmark.\n")
    parprint(Table(['preconditioner', 'settings'], [
        [kind.__name__, own_settings(kind)] for kind in PRECONDITIONERS.values()]))
    parprint()
    parprint(Table(['setting of every mixer', 'default'],
                   [[name, repr(value)] for name, value in shared.items()][1:]))
    return 0


def _diagnose(args: argparse.Namespace) -> int:
    traces = read_traces(args.file)
    diagnosis = diagnose_runs(traces, args.run)
    parprint(diagnosis)
    if args.plot:
        diagnosis.trace.plot(args.plot)
    return 0


def _read_structure(path: Path) -> Any:
    import ase.io

    if path.is_file() and not path.stat().st_size:
        raise ValueError(f'{path} is empty')
    with path.open('rb'):  # names a missing or unreadable file
        pass
    try:
        return ase.io.read(path, do_not_split_by_at_sign=True)
    except Exception as error:  # ASE's readers raise errors of every kind
        raise ValueError(f'ASE cannot read {path} as a structure '
                         f'({type(error).__name__}: {error})') from None


def _compare(args: argparse.Namespace) -> int:
    atoms = _read_structure(args.structure)
    parameters = parsing.parse_parameters(args.parameters)
    parsing.check_parameters(parameters)
    if args.vacuum is not None:
        atoms.center(vacuum=args.vacuum, axis=tuple(
            c for c in range(3) if not atoms.pbc[c]))
    elif atoms.cell.rank < 3:
        raise ValueError(f'{args.structure} has no three-dimensional cell, '
                         'which GPAW needs: add --vacuum 4')
    if args.plot:
        figures.image_format(args.plot)
        if not args.plot.parent.is_dir():
            raise ValueError(f'cannot write {args.plot}: there is no such folder')
    comparison = compare(atoms, args.mixer or ['auto', 'default'],
                         store=args.json, processes=args.jobs, **parameters)
    parprint(comparison)
    if args.plot:
        comparison.plot(args.plot)
    if all(run.status == 'failed' for run in comparison):
        raise ValueError(f'every run failed: {comparison[0].message}')
    return 0


def _benchmark(args: argparse.Namespace) -> int:
    comparison, report = suite.benchmark(
        args.names or ['tuning', 'heldout'], labelled(args.mixer or ['auto']),
        args.output, args.jobs)
    parprint(f'{report}\n\nWritten to {args.output}')
    return int(any(run.status == 'failed' for run in comparison))


def _reproduce(args: argparse.Namespace) -> int:
    folder = args.output or Path('reproductions', args.name)
    parprint(reproduce(args.name, folder, args.jobs, args.quick))
    parprint(f'\nWritten to {folder}')
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f'{self.prog}: error: {message}\n')


def _at_least_one(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f'must be an integer >= 1, not {text!r}')
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog='gpaw-mixers', description='Density mixers for GPAW.')
    parser.add_argument('--version', action='version',
                        version=f'gpaw-mixers {gpaw_mixers.__version__}')
    commands = parser.add_subparsers(required=True, metavar='COMMAND')

    def command(name: str, run: Any, text: str, jobs: int = 0,
                mixers: str = '') -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text)
        sub.set_defaults(run_command=run)
        if jobs:
            sub.add_argument('-j', '--jobs', type=_at_least_one, default=jobs,
                             help='processes, of one thread each (%(default)s)')
        if mixers:
            sub.add_argument('-m', '--mixer', action='append', help=(
                f'a name or a call such as "Broyden2(beta=0.5)"; repeat it for '
                f'more ({mixers})'))
        return sub

    cores = min(os.cpu_count() or 1, 8)
    sub = command('diagnose', _diagnose, 'say why a run did not converge')
    sub.add_argument('file', type=Path, help='a GPAW text log, or a trace')
    sub.add_argument('--run', type=_at_least_one, help=(
        'which SCF run of the log (the last that went wrong, or else the last)'))
    sub.add_argument('--plot', type=Path, help='an image file to write')

    sub = command('compare', _compare, 'compare mixers on a structure', 1,
                  'auto and default')
    sub.add_argument('structure', type=Path, help='any file that ASE reads')
    sub.add_argument('-p', '--parameters', default='mode=pw', help=(
        'as for "gpaw run", such as "mode=pw,kpts=(4,4,1)" (%(default)s)'))
    sub.add_argument('--vacuum', type=float,
                     help='vacuum in Å to put along the non-periodic axes')
    sub.add_argument('--json', type=Path,
                     help='a file for the results; runs in it are not repeated')
    sub.add_argument('--plot', type=Path, help='an image file to write')

    sub = command('benchmark', _benchmark,
                  "run the package's systems beside GPAW's default", cores, 'auto')
    sub.add_argument('names', nargs='*', metavar='NAME', help=(
        f'systems, or the suites {", ".join(suite.SUITES)} (the first two)'))
    sub.add_argument('-o', '--output', type=Path, default=Path('benchmark-results'),
                     help='a folder; runs in it are not repeated (%(default)s)')

    sub = command('reproduce', _reproduce, "rerun a paper's experiments", cores)
    sub.add_argument('name', choices=PAPERS)
    sub.add_argument('-o', '--output', type=Path, help=(
        'a folder; runs in it are not repeated (reproductions/NAME)'))
    sub.add_argument('--quick', action='store_true',
                     help='a small part, to try the set-up')

    command('list', _list, 'show the mixers and their settings')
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
