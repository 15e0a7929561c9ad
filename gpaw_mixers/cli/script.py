"""Run an unchanged script with Auto and Adaptive as GPAW's defaults."""

import argparse
import runpy
import sys
from pathlib import Path

from gpaw_mixers.registration import register
from gpaw_mixers.seam.starting import import_gpaw_first


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('--override', action='store_true', help=(
        "replace the script's own mixer= and eigensolver= too"))
    parser.add_argument('--follow-forces', action='store_true', help=(
        "apply follow_forces to each of ASE's optimisers that drives GPAW"))
    parser.add_argument('--verify', action='store_true', help=(
        'let plain GPAW confirm the first exact result of each calculator, and exit '
        'with 1 if one fails'))
    parser.add_argument('command', nargs=argparse.REMAINDER, metavar='SCRIPT ...',
                        help='a Python script, and its own arguments')
    parser.set_defaults(refuse=parser.error)


def run(args: argparse.Namespace) -> int:
    if not args.command or not Path(args.command[0]).exists():
        args.refuse(f'there is no file {args.command[0]}' if args.command
                    else 'name a script')
    register(default=True, override=args.override)
    if args.follow_forces:
        import_gpaw_first()
        from gpaw_mixers.relaxation.following import follow_in_every_optimiser

        follow_in_every_optimiser()
    sys.argv = args.command
    sys.path.insert(0, str(Path(sys.argv[0]).resolve().parent))
    if args.verify:
        return _verified(sys.argv[0])
    runpy.run_path(sys.argv[0], run_name='__main__')
    return 0


def _verified(script: str) -> int:
    import_gpaw_first()
    from ase.parallel import parprint

    from gpaw_mixers.verification.scripts import Inspector

    inspector = Inspector()
    try:
        runpy.run_path(script, run_name='__main__')
    except SystemExit as end:
        if end.code:
            raise
    parprint(inspector.summary(), file=sys.stderr)
    return int(inspector.failures > 0)
