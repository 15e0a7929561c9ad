"""Open a .gpw file with other parameters."""

import os
import warnings
from typing import Any

from ase.io import ulm

from gpaw_mixers.door import join
from gpaw_mixers.restarting.gpaw_occupations import is_held, refill, refuse_runs
from gpaw_mixers.restarting.gpaw_warm_start import WarmStart
from gpaw_mixers.seam.calculation import SURROUNDINGS, parameter_names
from gpaw_mixers.seam.patching import gpaws_own_defaults, has_old_folder
from gpaw_mixers.seam.probes import is_new
from gpaw_mixers.seam.types import DFT
from gpaw_mixers.support.reading import PathLike
from gpaw_mixers.support.settings import unknown

# These keywords say how to read the file, and change nothing in the calculation.
READING = SURROUNDINGS | {'legacy_gpaw'}
# These change the SCF loop alone, and the first two discard the stored results.
DECISIVE = {'convergence', 'occupations'}
LOOP = DECISIVE | {'eigensolver', 'maxiter', 'mixer'}
# These describe the same Hamiltonian more or less finely.
NUMERICAL = {'basis', 'gpts', 'h', 'interpolation', 'kpts', 'mode', 'nbands',
             'poissonsolver', 'random', 'symmetry'}
# GPAW fills these in from a file's arrays, though its run may have left them open.
INFERRED = ('gpts', 'h', 'nbands', 'symmetry')
HELD = ("restart: the file's occupations were held by prepare_mom_calculation, which a "
        '.gpw file does not record, so a new run would fall to the ground state. Hold '
        "them again after restart (that needs a file written with mode='all'), or "
        'give occupations= to let them go')


def stored_parameters(filename: PathLike) -> dict[str, Any]:
    """As the run that wrote the file was given them."""
    try:
        with ulm.open(filename) as reader:
            return dict(reader.parameters.asdict())
    except (ValueError, IndexError, AttributeError) as error:  # its index is at its end
        raise ValueError(f'{filename} is cut off or damaged, as when a job ends while '
                         f'it is being written ({error})') from None


def reopen(filename: PathLike, keywords: dict[str, Any],
           defaults: dict[str, Any]) -> tuple[Any, Any]:
    """Return the atoms and their calculator."""
    reading = {key: value for key, value in keywords.items()
               if key in READING and value is not None}
    changes = {key: value for key, value in keywords.items() if key not in READING}
    others = {key: changes.pop(key) for key in changes.keys() - LOOP}
    calc = _read(filename, reading | {'txt': None} if others else reading,
                 'mixer' in defaults | changes)
    known = parameter_names() if is_new(calc) else list(calc.default_parameters)
    for key in sorted(others.keys() - set(known)):
        raise TypeError(f'restart: {unknown("keyword", key, known)}')
    if not is_new(calc):  # Adaptive would only displace the file's eigensolver
        defaults = {key: defaults[key] for key in defaults.keys() - {'eigensolver'}}
    changes = defaults | changes
    if changes.get('convergence'):
        own = calc.params.convergence if is_new(calc) else calc.parameters.convergence
        changes['convergence'] = {**own, **changes['convergence']}
    atoms = calc.get_atoms()
    held = is_new(calc) and 'occupations' not in changes and is_held(calc.dft)
    if held and others:
        raise ValueError(HELD)
    if others:
        atoms.calc = _new_calculator(calc, stored_parameters(filename), reading,
                                     changes | others)
        # The legacy calculator's eigensolver lags, and gains nothing from a density.
        if is_new(atoms.calc):
            WarmStart(calc.dft, others.keys() <= NUMERICAL).give_to(atoms.calc)
    elif is_new(calc):
        _change_new(calc.dft, changes)
        # Without wave functions, GPAW would start its next run from free atoms.
        if calc.params.mode.name != 'lcao' and not calc.dft.ibzwfs.has_wave_functions():
            WarmStart(calc.dft, same_physics=True).give_to(calc)
        if held:
            refuse_runs(calc.dft, HELD)
    else:
        if any(calc.parallel.get(key) != value
               for key, value in (keywords.get('parallel') or {}).items()):
            warnings.warn("restart ignores parallel, which GPAW drops for this file "
                          'unless legacy_gpaw=True', stacklevel=3)
        _change_legacy(calc, changes)
    return atoms, atoms.calc


def _read(filename: PathLike, reading: dict[str, Any], drop_mixer: bool) -> Any:
    """An old file's mixer may have settings that GPAW now rejects."""
    from gpaw import GPAW

    if drop_mixer and has_old_folder():
        reading = reading | {'object_hooks': {'mixer': lambda _: {},
                                              **(reading.get('object_hooks') or {})}}
    return GPAW(os.fspath(filename), **reading)


def _new_calculator(calc: Any, stored: dict[str, Any], reading: dict[str, Any],
                    changes: dict[str, Any]) -> Any:
    """With the parameters that a run from scratch would have."""
    asked = {key: stored.get(key) for key in INFERRED} if is_new(calc) else {}
    if changes.keys() & {'h', 'gpts'}:  # each replaces the other
        asked |= {'h': None, 'gpts': None}
    if is_new(calc):  # ``calc.new`` would pass on dictionaries, which only a hook reads
        asked |= {key: getattr(calc.params, key) for key in
                  stored.keys() & (reading.get('object_hooks') or {})}
    unwanted = {'object_hooks'} if is_new(calc) else {'object_hooks', 'legacy_gpaw'}
    reading = {key: reading[key] for key in reading.keys() - unwanted}
    if changes.get('mode', '') is None:
        raise ValueError('restart: GPAW has no default for mode, so it cannot be None')
    if not is_new(calc):
        changes = _with_legacy_defaults(calc, changes)
    with gpaws_own_defaults():
        return calc.new(**{'txt': None} | reading | asked | changes)


def _change_new(dft: DFT, changes: dict[str, Any]) -> None:
    """``dft.change`` would also make a Hamiltonian, which in lcao mode has no basis."""
    from gpaw.dft import LegacyGPAWError, Parameters
    from gpaw.new.scf import create_convergence_criteria

    params, loop = join(dft.params), dft.scf_loop
    try:
        with gpaws_own_defaults():
            parsed = Parameters(mode='pw', **changes)
    except LegacyGPAWError:
        raise ValueError(f'restart: eigensolver={changes["eigensolver"]!r} needs '
                         'legacy_gpaw=True') from None
    for key in changes:
        params.set(key, getattr(parsed, key))

    builder = params.dft_component_builder(dft.atoms, log=dft.log, comm=dft.comm)
    if params.mode.name == 'lcao':
        builder.basis = loop.hamiltonian.basis
    loop.mixer = builder.create_mixer()
    loop.maxiter = params.maxiter
    if changes.keys() & {'convergence', 'eigensolver'}:
        loop.eigensolver = builder.create_eigensolver(loop.hamiltonian)
        loop.convergence = create_convergence_criteria(
            {key: value for key, value in params.convergence.items() if key != 'bands'})
    builder.take_over(dft)
    if 'occupations' in changes:
        loop.occ_calc = builder.create_occupation_number_calculator()
        refill(dft)
    if changes.keys() & DECISIVE:
        dft.results = {}
    dft.log(loop)


def _with_legacy_defaults(calc: Any, changes: dict[str, Any]) -> dict[str, Any]:
    return {key: calc.default_parameters.get(key) if value is None else value
            for key, value in changes.items()}


def _change_legacy(calc: Any, changes: dict[str, Any]) -> None:
    changes = _with_legacy_defaults(calc, changes)
    calc.parameters['mixer'] = mixer = changes.pop('mixer', calc.parameters['mixer'])
    if 'maxiter' in changes:
        calc.parameters['maxiter'] = calc.scf.maxiter = changes.pop('maxiter')
    calc.density.set_mixer(mixer)
    calc.log(calc.density.mixer)
    if changes:
        calc.set(_set_ok=True, **changes)
    if not calc.initialized:  # a move would find no loop and no eigensolver
        calc.initialize(calc.atoms)
