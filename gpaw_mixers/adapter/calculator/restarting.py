"""Open a .gpw file with other settings for the SCF loop."""

import warnings
from typing import Any

from gpaw_mixers.adapter.calculator.calculation import SURROUNDINGS, parameter_names
from gpaw_mixers.adapter.hooks.builder import set_parameter
from gpaw_mixers.adapter.mixer.recording import is_new
from gpaw_mixers.support.settings import unknown
from gpaw_mixers.support.storage import PathLike

# These keywords say how to read the file, and change nothing in the calculation.
READING = SURROUNDINGS | {'legacy_gpaw'}
CHANGEABLE = ('convergence', 'eigensolver', 'maxiter', 'mixer', 'occupations')
# A change of these discards the stored results.
DECISIVE = {'convergence', 'occupations'}


def reopen(filename: PathLike, **keywords: Any) -> tuple[Any, Any]:
    """Return the atoms and their calculator."""
    from gpaw import GPAW

    reading = {key: keywords[key] for key in keywords.keys() & READING}
    calc = GPAW(filename, **reading)
    changes = {key: value for key, value in keywords.items()
               if key not in READING and value is not None}
    physics = {key: changes.pop(key) for key in changes.keys() - set(CHANGEABLE)}
    known = parameter_names() if is_new(calc) else list(calc.default_parameters)
    for key in sorted(physics.keys() - set(known)):
        raise TypeError(f'restart: {unknown("keyword", key, known)}')
    if is_new(calc):
        _change_new(calc.dft, changes)
    else:
        if any(calc.parallel.get(key) != value
               for key, value in (keywords.get('parallel') or {}).items()):
            warnings.warn("restart ignores parallel, which GPAW drops for this file "
                          'unless legacy_gpaw=True', stacklevel=3)
        _change_legacy(calc, changes)
    atoms = calc.get_atoms()
    if physics:  # nothing in the file holds for it, so a new calculator starts afresh
        if physics.keys() & {'h', 'gpts'}:  # each replaces the other
            physics = {'h': None, 'gpts': None} | physics
        reading.pop('object_hooks', None)
        if not is_new(calc):
            reading.pop('legacy_gpaw', None)
        calc.log.fd.flush()
        atoms.calc = calc.new(**{'txt': None} | reading | physics)
    return atoms, atoms.calc


def _change_new(dft: Any, changes: dict[str, Any]) -> None:
    """``dft.change`` would also make a Hamiltonian, which in lcao mode has no basis."""
    from gpaw.dft import LegacyGPAWError, Parameters
    from gpaw.new.scf import create_convergence_criteria

    params, loop = dft.params, dft.scf_loop
    if 'convergence' in changes:
        changes['convergence'] = {**params.convergence, **changes['convergence']}
    try:
        parsed = Parameters(mode='pw', **changes)
    except LegacyGPAWError:
        raise ValueError(f'restart: eigensolver={changes["eigensolver"]!r} needs '
                         'legacy_gpaw=True') from None
    for key in changes:
        set_parameter(params, key, getattr(parsed, key))

    builder = params.dft_component_builder(dft.atoms, log=None, comm=dft.comm)
    builder.basis = getattr(loop.hamiltonian, 'basis', None)
    loop.mixer = builder.create_mixer()
    loop.maxiter = params.maxiter
    if changes.keys() & {'convergence', 'eigensolver'}:
        loop.eigensolver = builder.create_eigensolver(loop.hamiltonian)
        loop.convergence = create_convergence_criteria(
            {key: value for key, value in params.convergence.items() if key != 'bands'})
    if 'occupations' in changes:
        loop.occ_calc = builder.create_occupation_number_calculator()
    if changes.keys() & DECISIVE:
        dft.results = {}
    dft.log(loop)


def _change_legacy(calc: Any, changes: dict[str, Any]) -> None:
    calc.parameters['mixer'] = mixer = changes.pop('mixer')
    if 'convergence' in changes:
        changes['convergence'] = {**calc.parameters['convergence'],
                                  **changes['convergence']}
    if 'maxiter' in changes:
        calc.parameters['maxiter'] = calc.scf.maxiter = changes.pop('maxiter')
    calc.density.set_mixer(mixer)
    calc.log(calc.density.mixer)
    if changes:
        calc.set(_set_ok=True, **changes)
    if not calc.initialized:  # a move would find no loop and no eigensolver
        calc.initialize(calc.atoms)
