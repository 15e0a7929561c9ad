"""The results of GPAW's own defaults, which no change of ours can move.

Each is calculated once for a version of GPAW, and kept in ``data/defaults.json``. A new
test adds its own to that file. Delete it, and the tests calculate all of them again.
"""

import inspect
import json
from pathlib import Path
from types import SimpleNamespace

import gpaw
import numpy as np
from ase import Atoms
from filelock import FileLock
from small_systems import attach, converge, iterations

from gpaw_mixers.comparison.fingerprint import digest

STORE = Path(__file__).parent / 'data/defaults.json'


def _described(value):
    if isinstance(value, Atoms):
        return [np.round(1.0 * each, 7) + 0.0 for each in (
            value.numbers, value.positions, value.cell[:], value.pbc,
            value.get_initial_magnetic_moments())]
    return list(map(_described, value)) if isinstance(value, tuple) else value


def _plain(value):
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return round(value, 8) if isinstance(value, float) else value


def _stored():
    return json.loads(STORE.read_text()) if STORE.exists() else {}


def remembered(calculate, *arguments, **keywords):
    """Its result, as JSON values. All that varies must be among its arguments."""
    key = f'{gpaw.__version__} {calculate.__name__} ' + digest(
        [inspect.getsource(calculate), _described(arguments), keywords])
    if key not in (stored := _stored()):
        result = _plain(calculate(*arguments, **keywords))
        with FileLock(STORE.with_suffix('.lock')):
            stored, scratch = _stored() | {key: result}, STORE.with_suffix('.new')
            scratch.write_text('{\n' + ',\n'.join(
                f'"{name}": {json.dumps(stored[name])}' for name in sorted(stored)
            ) + '\n}\n')
            scratch.replace(STORE)
    return stored[key]


def _results(system):
    atoms = converge(system, None)  # a mixer among the system's parameters wins
    calc = atoms.calc
    new = hasattr(calc, 'hooks')
    collinear = calc.dft.density.collinear if new else calc.density.collinear
    found = {'energy': calc.get_potential_energy(atoms),
             'iterations': iterations(atoms)}
    if new and collinear and len(atoms):
        found |= {'forces': atoms.get_forces(), 'moments': atoms.get_magnetic_moments(),
                  'levels': calc.eigenvalues()[..., :8]}
    return found | {'moment': float(calc.get_magnetic_moment())}


def energy_alone(system):
    """For a system of which GPAW can give no more."""
    atoms = attach(system, None)
    return {'energy': atoms.get_potential_energy(), 'iterations': iterations(atoms)}


def default(system, **extra):
    """The energy, iterations, total moment and, if it has them, forces and the like."""
    found = remembered(_results, (system[0], system[1] | extra))
    return SimpleNamespace(**{
        name: np.array(value) if isinstance(value, list) else value
        for name, value in found.items()})
