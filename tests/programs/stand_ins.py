"""Each stand-in beside GPAW's own part, on the same rough state. Also under MPI."""

import sys
from contextlib import suppress

import numpy as np
import quick_gpaw  # noqa: F401
from ase import Atoms
from ase.build import bulk, molecule
from gpaw import GPAW, KohnShamConvergenceError
from gpaw.dft import Parameters
from gpaw.mpi import world
from small_systems import SMEARED, pw

from gpaw_mixers import Adaptive, Auto
from gpaw_mixers.seam import source
from gpaw_mixers.seam.checks import StandIn
from gpaw_mixers.seam.extending import changed, gpaws_class
from gpaw_mixers.stand_ins.gpaw_spheres import SphereCorrections

ROUNDING = 2e-11  # in atomic units
LCAO = {'mode': 'lcao', 'h': 0.3, 'basis': 'dzp'}


def skewed(symbols, edge=4.4, moments=None):
    atoms = bulk(symbols, 'zincblende', edge)
    atoms.set_cell(atoms.cell @ [[1, 0.06, 0], [0, 1.1, -0.05], [0.1, 0, 0.95]], True)
    atoms.rattle(0.05, seed=3)
    atoms.set_initial_magnetic_moments(moments)
    return atoms


def radical():
    atoms = molecule('NH2', vacuum=1.8)
    atoms.rattle(0.03, seed=1)
    return atoms


SYSTEMS = {
    'real': (skewed('SiC'), {'mode': pw(150), 'xc': 'PBE'}),
    'symmetric': (bulk('Si'), {'mode': pw(120), 'xc': 'RPBE', 'kpts': (2, 2, 2)}),
    'magnet': (skewed('FeO', 4.7, [3, 0]), {
        'mode': pw(200), 'xc': 'PBE', 'kpts': (3, 1, 1), 'setups': {'Fe': ':d,3.0'},
        'experimental': {'backwards_compatible': False}}),
    'f shell': (skewed('CeH', 5.2, [1, 0]), {'mode': pw(150), 'xc': 'PBE'}),
    'libxc': (skewed('SiC'), {'mode': pw(120), 'xc': 'GGA_X_B88+GGA_C_LYP',
                              'setups': 'hgh'}),
    'norm-conserving': (skewed('SiC'), {'mode': pw(120), 'setups': {'Si': 'ah'}}),
    'all-electron': (Atoms('H2', [(1, 1, 1), (1.7, 1.2, 1)], cell=[3, 3.2, 3.4],
                           pbc=True),
                     {'mode': pw(150), 'setups': {0: 'ae'}}),
    'spinors': (skewed('FeH', 4.2), {'mode': pw(150), 'symmetry': 'off',
                                     'magmoms': [[1, 1, 2], [0, 0, 0]]}),
    'meta-GGA': (skewed('SiC'), {'mode': pw(150), 'xc': 'TPSS'}),
    'charged': (radical(), {'mode': pw(300), 'xc': 'revPBE', 'charge': 1}),
    'van der Waals': (skewed('SiC', moments=[0.5, 0]), {'mode': pw(100),
                                                        'xc': 'BEEF-vdW'}),
    'van der Waals in a box': (molecule('H2', vacuum=1.6), {'mode': 'fd', 'h': 0.3,
                                                            'xc': 'vdW-DF'}),
    'lcao': (skewed('SiC'), {**LCAO, 'xc': 'PBE'}),
    'lcao, k-points': (skewed('SiC', moments=[1, 0]), {**LCAO, 'kpts': (3, 1, 1)}),
    'lcao, symmetric': (bulk('C'), {**LCAO, 'kpts': (2, 2, 2)}),
    'lcao, box': (radical(), {**LCAO, 'setups': {2: 'ghost'}}),
    'lcao, wire': (Atoms('LiH', [(0, 2.5, 2.5), (1.9, 2.7, 2.6)], cell=[9, 5, 5],
                         pbc=[1, 0, 0]), {**LCAO, 'kpts': (3, 1, 1)}),
}


def results(dft):
    """All that the stand-ins give, for the calculation's states."""
    density, ibzwfs, pot_calc = dft.density, dft.ibzwfs, dft.pot_calc
    density._nct_R = density._tauct_R = None
    density.update(ibzwfs)
    dft.potential, energies, _ = pot_calc.calculate(density, ibzwfs)
    energies.set(band=0.0, entropy=0.0)
    found = {'density': density.nt_sR.data.copy(), 'energy': energies.total_free,
             'potential': dft.potential.vt_sR.data,
             'atomic': dft.potential.dH_asii.data}
    if density.collinear:
        found['forces'] = dft._calculate_forces()
    if dft.params.mode.name == 'lcao':
        return found | orbital_results(dft)
    if (dft.params.mode.name == 'pw' and density.collinear
            and 'vdW' not in pot_calc.xc.name):
        found['stress'] = pot_calc.stress(ibzwfs, density, dft.potential)
    return found


def orbital_results(dft):
    loop, found = dft.scf_loop, {}
    matrices = loop.hamiltonian.create_hamiltonian_matrix_calculator(dft.potential)
    for u, wfs in enumerate(dft.ibzwfs):
        grid = dft.potential.vt_sR.desc
        found[f'states {u}'] = wfs.to_uniform_grid_wave_functions(
            grid, wfs.basis).psit_nX.data
        twin = wfs.copy()
        loop.eigensolver.iterate1(twin, None, matrices)
        found[f'levels {u}'] = twin.eig_n
        found[f'density matrix {u}'] = twin.calculate_density_matrix()
    return found


def extended_parts(dft):
    pot_calc = dft.pot_calc
    return [owner for owner in (
        dft.density, dft.density.nct_aX, dft.density.tauct_aX, dft.ibzwfs,
        dft.scf_loop.eigensolver, pot_calc, pot_calc.xc, pot_calc.xc.xc,
        getattr(dft.scf_loop.hamiltonian, 'basis', None))
        if isinstance(owner, StandIn | SphereCorrections)]


def remove_stand_ins(dft):
    params = Parameters(**dft.params.todict() | {'eigensolver': None, 'mixer': None})
    for owner in extended_parts(dft):
        owner.__class__ = gpaws_class(type(owner))
    dft.pot_calc = params.dft_component_builder(
        dft.atoms, log=None).create_potential_calculator()


def expected(dft):
    """The stand-ins that must have run."""
    mode, xc, ibz, names = dft.params.mode.name, dft.pot_calc.xc, dft.ibzwfs.ibz, set()
    for needed, more in [
            (xc.type != 'MGGA', ['PAW exchange-correlation']),
            ('vdW' in xc.name, ['DoubleIntegral.calculate_6d_integral']),
            (len(ibz) < len(ibz.bz) // 2, ['Symmetrised.symmetrize']),
            (mode != 'lcao', ['eigensolver']),
            (mode == 'pw', ['SummedFunctions.add_to', 'SummedFunctions.integrate']),
            (mode == 'pw' and dft.density.collinear, ['SummedFunctions.derivative']),
            (mode == 'pw' and dft.density.collinear and 'vdW' not in xc.name,
             ['Stress.stress', 'SummedFunctions.stress_contribution']),
            (mode == 'lcao', ['BasisSums.calculate_potential_matrices',
                              'BasisSums.construct_density', 'OrbitalForces.forces'])]:
        names.update(more * needed)
    return names


def compare(atoms, parameters, **extra):
    """After a move, so that the stand-ins must have followed the atoms."""
    atoms = atoms.copy()
    atoms.calc = calc = GPAW(**{'occupations': SMEARED, 'txt': None, 'maxiter': 2,
                                **parameters, **extra},
                             mixer=Auto(), eigensolver=Adaptive())
    with suppress(KohnShamConvergenceError), changed(source, TESTED=()):
        atoms.get_potential_energy()
    # GPAW cannot move a charged molecule in so small a box.
    if atoms.pbc.any() or 'charge' not in parameters:
        shift = [0.02, -0.03, 0.01] if len(calc.dft.ibzwfs.ibz.symmetries) == 1 else 0
        atoms.positions[0] += shift
        calc.dft.move_atoms(atoms)
        with suppress(KohnShamConvergenceError):
            calc.dft.converge()
    # A perfect crystal's forces vanish, and only one group of ranks sums the stress.
    unseen = {name for name in expected(calc.dft) if world.rank and 'stress_' in name
              or ('forces' in name or 'derivative' in name)
              and len(calc.dft.ibzwfs.ibz.symmetries) > 1}
    results(calc.dft)  # each first call runs beside GPAW's
    verdicts = calc.dft.scf_loop.loop_state.checks.verdicts
    assert not any(verdicts.values()), verdicts
    ran = {key if isinstance(key, str) else key[0] for key in verdicts}
    assert ran >= expected(calc.dft) - unseen, expected(calc.dft) - ran
    ours = results(calc.dft)
    remove_stand_ins(calc.dft)
    for name, theirs in results(calc.dft).items():
        error = np.abs(ours[name] - theirs).max(initial=0)
        assert error < ROUNDING * max(np.abs(theirs).max(initial=0), 1), (name, error)


if __name__ == '__main__':
    for name in sys.argv[2:]:
        compare(*SYSTEMS[name], parallel={sys.argv[1]: world.size})
        print('equal:', name, flush=True)
