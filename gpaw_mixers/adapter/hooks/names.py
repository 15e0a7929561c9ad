"""Every name of GPAW's internals that we rely on, and the check that it is still there.

Each part of the package checks its names when it is first used, whatever the version
of GPAW. Public parameters, and the array classes of ``gpaw.core``, are not listed.
"""

import inspect
import re
import warnings
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

SUPPORTED = '25.7, 26.7 and 26.11'


@dataclass(frozen=True)
class Reliance:
    owner: str  # 'module', 'module:Class' or 'module:Class.method', within gpaw
    names: str  # its attributes, methods or variables
    loss: str   # what goes without any of them
    fatal: bool = False  # we raise an error, and do not go on with a warning
    since: tuple[int, int] = (25, 7)


LOOP = 'we cannot follow the SCF loop'
HANDOVER = "GPAW's default eigensolver takes over from Adaptive()"
NEW_CELL = 'a new cell starts without what earlier ones have taught'
STORED = 'files and calc.new() cannot keep our settings'
FIRST_RUN = "we cannot tell where a loop's first states come from"
NEW, LATEST = (26, 7), (26, 11)

RELIANCES = {
    'new calculator': [
        Reliance('new.scf:SCFLoop.iterate', 'ibzwfs pot_calc density potential '
                 'energies maxiter log dens_error postprocess', LOOP, fatal=True),
        Reliance('new.scf:SCFLoop', 'niter convergence mixer eigensolver occ_calc '
                 'update_density_and_potential', LOOP, fatal=True),
        Reliance('new.scf:SCFLoop.iterate', 'wfs_error',
                 "the history is not weighed by the eigensolver's error"),
        Reliance('new.scf:SCFLoop.iterate', 'ctx', 'the trace has no energies'),
        Reliance('new.scf:SCFLoop.iterate', 'converged write_iteration',
                 'a run that fails gets no verdict in its log'),
        Reliance('new.builder:DFTComponentsBuilder',
                 'communicators create_potential_calculator',
                 'we cannot see how the calculation is built', fatal=True),
        Reliance('new.calculation:DFT', 'scf_loop', LOOP, fatal=True),
        Reliance('new.ase_interface:ASECalculator', '_dft _atoms', NEW_CELL),
        Reliance('new.ase_interface:ASECalculator', 'hooks iconverge', STORED,
                 fatal=True),
        Reliance('new.gpw', 'write_gpw', STORED, fatal=True),
        Reliance('new.wave_functions:WaveFunctions', '_occ_n',
                 'there is no local density of states', fatal=True),
        Reliance('new.hamiltonian:Hamiltonian', 'band_local', FIRST_RUN, True, NEW),
        Reliance('dft:Parameters', 'create_dft_calculation_components', FIRST_RUN, True,
                 LATEST),
        Reliance('new.calculation:DFT', 'change change_mode', FIRST_RUN, True, LATEST),
        Reliance('new.pot_calc:PotentialCalculator', 'poisson_solver',
                 "a dipole layer and the Poisson solver's noise go unseen"),
        Reliance('new.pw.poisson:DipoleLayerPWPoissonSolver', 'correction',
                 'the screening may not know of a dipole layer'),
        Reliance('poisson:FDPoissonSolver', 'iterate2 solve_neutral eps',
                 "a multigrid Poisson solver's noise is not limited"),
        Reliance('new.pwfd.ppcg:PPCG', 'breakout_tolerance',
                 "GPAW's eigensolver may lag, and dynamics drift", since=LATEST)],
    'legacy calculator': [
        Reliance('scf:SCFLoop', 'irun niter maxiter criteria', LOOP, fatal=True),
        Reliance('old.eigensolvers', 'get_eigensolver',
                 'Adaptive() cannot hand over to the default', fatal=True, since=NEW)],
    'eigensolver': [
        Reliance('new.wave_functions:WaveFunctions', '_P_ani', HANDOVER),
        Reliance('new.pwfd.wave_functions:PWFDWaveFunctions', 'orthonormalized',
                 HANDOVER),
        Reliance('new.ibzwfs:IBZWaveFunctions', 'move_wave_functions', HANDOVER),
        Reliance('new.hamiltonian:Hamiltonian', 'band_local update_wave_functions',
                 HANDOVER),
        Reliance('new.fd.hamiltonian:FDHamiltonian', 'kin', HANDOVER),
        Reliance('fd_operators:FDOperator', 'offset_pc coef_p', HANDOVER),
        Reliance('new.eigensolver', 'calculate_weights', HANDOVER),
        Reliance('core.atom_centered_functions:AtomCenteredFunctions',
                 '_lfc _lazy_init', HANDOVER),
        Reliance('core.pwacf:PWLFC', 'expand eikR_a Y_GL', HANDOVER),
        Reliance('lfc:Sphere', 'G_wb A_wgm M_w sdisp_wc Mmax', HANDOVER)],
    'hybrids': [
        Reliance('new.pw.hybrids:PWHybridHamiltonian',
                 '_apply2 mypsits coulomb exx_fraction nbzk exx_cc devc devv evv dekin '
                 'apply_orbital_dependent', HANDOVER),
        Reliance('new.pw.hybrids:Psit', 'ut_nR Q_aniL', HANDOVER),
        Reliance('new.pw.hamiltonian:PWHamiltonian',
                 'plan apply_local_potential apply_mgga', HANDOVER),
        Reliance('fftw:FFTPlans', 'tmp_R tmp_Q', HANDOVER),
        Reliance('new.ibzwfs:IBZWaveFunctions', 'zero_padded_iter', HANDOVER),
        Reliance('convergence_criteria:Criterion', 'calc_last', HANDOVER),
        Reliance('new.scf:SCFLoop.iterate', 'converged_items', HANDOVER)],
    'potential mixing': [
        Reliance('new.energies:DFTEnergies', '_energies',
                 "quantity='potential' cannot correct the energy", fatal=True),
        Reliance('new.pot_calc:PotentialCalculator', 'distribute_density',
                 "quantity='potential' cannot find the potential's ranks", fatal=True,
                 since=LATEST)],
    'changing parameters': [
        Reliance('dft:Parameters', '_non_defaults dft_component_builder',
                 'restart and find_states cannot change a calculator', fatal=True)],
    'occupations': [
        Reliance('new.smearing:OccupationNumberCalculator',
                 'occ initialize_reference_orbitals',
                 'restart cannot keep an excited state from falling', fatal=True)],
    'excitations': [
        Reliance('mom:OccupationsMOM', 'f_sn0 use_fixed_occupations',
                 'we cannot tell if an excited state has collapsed', fatal=True)],
    'register': [
        Reliance('new.gpw', 'read_gpw read_dft_state',
                 'a calculator from a .gpw file does not get our defaults')]}


def gpaw_version() -> tuple[int, ...]:
    import gpaw

    return tuple(map(int, re.findall(r'\d+', gpaw.__version__)[:2]))


def gone(name: str, loss: str) -> str:
    """The message for a name that this GPAW lacks."""
    import gpaw

    return (f'gpaw-mixers: GPAW {gpaw.__version__} has no {name}, so {loss}. '
            f'We support GPAW {SUPPORTED}.')


@cache
def check(part: str) -> bool:
    """Say whether all names of this part are there; warn or raise if not."""
    missing = [(reliance, f'{name} in gpaw.{reliance.owner}')
               for reliance in RELIANCES[part] if gpaw_version() >= reliance.since
               for present in [_names_of(reliance.owner)]
               for name in reliance.names.split() if name not in present]
    for reliance, name in sorted(missing, key=lambda each: not each[0].fatal):
        if reliance.fatal:
            raise RuntimeError(gone(name, reliance.loss))
        warnings.warn(gone(name, reliance.loss), stacklevel=1)
    return not missing


def _names_of(owner: str) -> set[str]:
    module, _, path = owner.partition(':')
    try:
        found: Any = import_module(f'gpaw.{module}')
        for attribute in filter(None, path.split('.')):
            found = getattr(found, attribute)
    except (ImportError, AttributeError):
        return set()
    if inspect.ismodule(found):
        return set(vars(found))
    # An instance's attributes show only in the code of its class's methods.
    members = vars(found) if inspect.isclass(found) else {'': found}
    functions = map(inspect.unwrap, filter(inspect.isfunction, members.values()))
    return {*members, *(name for function in functions
                        for code in [function.__code__]
                        for name in (*code.co_names, *code.co_varnames,
                                     *code.co_cellvars))}
