"""Systems that take about a second, and ways to run them."""

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc100, fcc111, molecule
from ase.units import Ha
from gpaw import GPAW

SMEARED = {'name': 'fermi-dirac', 'width': 0.1}
TIGHT = {'density': 1e-6}
# These k-points have a cubic crystal's symmetry. GPAW imposes it on shifted ones too,
# and a hybrid's energy then errs in first order, by some 1e-5 eV.
CENTRED = {'size': (2, 2, 2), 'gamma': True}


def pw(ecut):
    return {'name': 'pw', 'ecut': ecut}


DIRECT = {'mode': pw(150), 'h': None, 'nbands': 2, 'mixer': {'backend': 'no-mixing'},
          'occupations': {'name': 'fixed-uniform'},
          'eigensolver': {'name': 'etdm-fdpw', 'converge_unocc': True}}


def h2(**parameters):
    return molecule('H2', vacuum=2.0), {'mode': 'fd', 'h': 0.3, **parameters}


def water(**parameters):
    return molecule('H2O', vacuum=2.2), {'mode': 'fd', 'h': 0.25, **parameters}


def hydroxyl(**parameters):
    return molecule('OH', vacuum=2.2), {'mode': 'fd', 'h': 0.25,
                                        'occupations': SMEARED, **parameters}


def silicon(**parameters):
    return bulk('Si'), {'mode': pw(150), 'kpts': (2, 2, 2), **parameters}


def iron(moment=2.5, **parameters):
    atoms = bulk('Fe')
    atoms.set_initial_magnetic_moments([moment])
    return atoms, {'mode': pw(300), 'kpts': (3, 3, 3), 'occupations': SMEARED,
                   **parameters}


def tilted_iron(**parameters):
    return bulk('Fe'), {'mode': pw(250), 'kpts': (2, 1, 1), 'symmetry': 'off',
                        'magmoms': [[1.5, 1.0, 1.5]], 'nbands': 20,
                        'occupations': {**SMEARED, 'width': 0.3}, **parameters}


def cubic_oxide(**parameters):
    """Its symmetry spreads one electron over three orbitals."""
    atoms = bulk('FeO', 'rocksalt', 4.65)
    atoms.set_initial_magnetic_moments([4, 0])
    return atoms, {'mode': pw(340), 'kpts': {'size': (2, 2, 2), 'gamma': True},
                   'setups': {'Fe': ':d,5.0'}, 'occupations': SMEARED, **parameters}


def slab(layers=3, **parameters):
    atoms = fcc100('Al', (1, 1, layers), vacuum=4)
    atoms.positions[-1, 2] += 0.2
    return atoms, {'mode': pw(120), 'kpts': (2, 2, 1), 'occupations': SMEARED,
                   **parameters}


def polar_slab(**parameters):
    atoms, parameters = slab(poissonsolver={'dipolelayer': 'xy'}, **parameters)
    atoms.symbols[-1] = 'Mg'
    return atoms, parameters


def oxygen_on_copper(**parameters):
    atoms = fcc111('Cu', (2, 1, 3), periodic=True)
    add_adsorbate(atoms, 'O', 1.3, 'fcc')
    atoms.center(vacuum=4.5, axis=2)
    atoms.rattle(0.03, seed=1)
    return atoms, {'mode': pw(320), 'kpts': (2, 2, 1), 'occupations': SMEARED,
                   **parameters}


def ethanol(**parameters):
    atoms = molecule('CH3CH2OH', vacuum=3)
    atoms.rattle(0.03, seed=1)
    return atoms, {'mode': 'fd', 'h': 0.22, 'occupations': SMEARED, **parameters}


def hydrogen_chain(length=12, **parameters):
    atoms = Atoms('H', cell=[1.3, 3, 3], pbc=True).repeat((length, 1, 1))
    atoms.rattle(0.05, seed=1)
    return atoms, {'mode': pw(120), 'occupations': {**SMEARED, 'width': 0.3},
                   **parameters}


def shaken(system):
    system[0].rattle(0.03, seed=2)
    return system


def attach(system, mixer, **extra):
    atoms, parameters = system
    atoms = atoms.copy()
    defaults = {'txt': None, 'maxiter': 150, 'convergence': dict(TIGHT)}
    if mixer is not None:
        defaults['mixer'] = mixer
    atoms.calc = GPAW(**{**defaults, **parameters, **extra})
    return atoms


def converge(system, mixer, **extra):
    atoms = attach(system, mixer, **extra)
    atoms.get_potential_energy()
    return atoms


def energy(system, mixer, **extra):
    return converge(system, mixer, **extra).get_potential_energy()


def iterations(atoms):
    calc = atoms.calc
    return int(calc.dft.scf_loop.niter if hasattr(calc, 'hooks') else calc.scf.niter)


def follow(atoms, strain, steps=4):
    """Strain the cell at each step, and move the first atom towards its corner."""
    found, grids = {'energies': [], 'counts': []}, set()
    for _ in range(steps):
        atoms.set_cell(atoms.cell @ np.diag(1 + strain * np.array([1, 0.8, 1.2])),
                       scale_atoms=True)
        atoms.positions[0] -= [0.012, 0.01, 0.014]
        atoms.wrap()
        found['energies'].append(atoms.get_potential_energy())
        found['counts'].append(iterations(atoms))
        grids.add(tuple(atoms.calc.get_number_of_grid_points()))
    dft = atoms.calc.dft
    collinear, has_stress = dft.density.collinear, dft.params.mode.name == 'pw'
    return found | {
        'grids': len(grids), 'forces': [*atoms.get_forces().flat] if collinear else [],
        'stress': [*atoms.get_stress()] if collinear and has_stress else []}


def charge_of(density):
    """The net charge of a density of the new calculator, in electrons."""
    multipoles = density.calculate_compensation_charge_coefficients()
    return (density.nt_sR.integrate()[:density.ndensities].sum()
            + np.sqrt(4 * np.pi) * sum(Q_L[0] for Q_L in multipoles.values()))


def misled_at_a_gap(mixer, smearing, legacy):
    """A run whose guess of the Fermi level is put just above the highest electron."""
    def mislead(*_):
        holder = calc.wfs if legacy else calc.dft.ibzwfs
        holder.fermi_levels = (calc.get_eigenvalues()[:1] + 0.2) / Ha

    atoms = attach(h2(nbands=2, legacy_gpaw=legacy), mixer,
                   occupations={**smearing, 'width': 0.3})
    calc = atoms.calc
    if legacy:
        calc.attach(lambda: calc.scf.niter < 6 and mislead())
    else:
        calc.hooks['scf_step'] = lambda context: context.niter < 6 and mislead()
    atoms.get_potential_energy()
    return atoms
