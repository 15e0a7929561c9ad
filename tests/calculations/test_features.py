"""GPAW's features: each must give the default mixer's result with ours."""

import io

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms, units
from ase.build import fcc111, molecule
from ase.mep import NEB
from ase.optimize import BFGS
from ase.vibrations import Vibrations
from defaults import default, remembered
from gpaw.atom.atompaw import AtomPAW
from gpaw.external import ConstantElectricField
from gpaw.jellium import JelliumSlab
from gpaw.new.constraints import SpinDirectionConstraint
from gpaw.new.external_potential import BField
from small_systems import SMEARED, attach, converge, pw

import gpaw_mixers as gm

pytestmark = pytest.mark.slow


def nickel_oxide():
    atoms = Atoms('NiO', cell=2.09 * (1 - np.eye(3)), pbc=True, magmoms=[2, 0],
                  scaled_positions=[[0, 0, 0], [0.5, 0.5, 0.5]])
    return atoms, {'mode': pw(350), 'kpts': (2, 2, 2), 'occupations': SMEARED,
                   'setups': {'Ni': ':d,6.0'}}


def cerium_and_nickel():
    atoms = Atoms('CeNi', cell=[3.6] * 3, pbc=True, magmoms=[1, 0.3],
                  scaled_positions=[[0, 0, 0], [0.5, 0.5, 0.5]])
    return atoms, {'mode': pw(300), 'kpts': (2, 2, 2),
                   'occupations': {**SMEARED, 'width': 0.2}}


def jellium():
    atoms = Atoms(cell=[3.2, 3.2, 12], pbc=(True, True, False))
    return atoms, {'mode': 'fd', 'h': 0.4, 'kpts': (2, 2, 1), 'nbands': 4,
                   'background_charge': JelliumSlab(2.0, z1=4, z2=8),
                   'occupations': SMEARED}


def full_and_empty_spins():
    atoms = Atoms('Fe', magmoms=[5], cell=[4, 4, 4], pbc=True)
    return atoms, {'mode': pw(300), 'charge': 3, 'nbands': 5,
                   'occupations': {**SMEARED, 'fixmagmom': True}}


def solvated():
    from gpaw.solvation import Solvation, get_HW14_water_kwargs

    return systems.water(extensions=[Solvation(**get_HW14_water_kwargs())])


def in_a_field():
    from gpaw.new.external_potential import ConstantElectricField

    return systems.h2(extensions=[ConstantElectricField(0.5)])


NEW = {
    'meta-GGA': lambda: systems.silicon(xc='TPSS'),
    '+U': nickel_oxide,
    'f and d shells': cerium_and_nickel,
    'hybrid in pw': lambda: systems.h2(mode=pw(200), h=None, xc='HSE06'),
    'spin spiral': lambda: systems.tilted_iron(
        mode={**pw(250), 'qspiral': [0.1, 0, 0]}, magmoms=[[2.5, 0, 0]]),
    'spin-orbit': lambda: systems.silicon(
        mode={**pw(150), 'soc': True}, magmoms=np.zeros((2, 3)), symmetry='off',
        kpts=(2, 1, 1), occupations=SMEARED),
    'fixed moment': lambda: systems.iron(occupations={**SMEARED, 'fixmagmom': True}),
    'infinite Fermi levels': full_and_empty_spins,
    'van der Waals': lambda: systems.h2(mode=pw(200), h=None, xc='vdW-DF'),
    'electric field': in_a_field,
    'solvent': solvated,
    'no smearing': lambda: systems.water(occupations={'name': 'fermi-dirac',
                                                      'width': 0.0}),
    'tetrahedra': lambda: systems.iron(occupations={'name': 'tetrahedron-method'}),
    'all electrons': lambda: systems.h2(setups='ae'),
    'pseudopotential': lambda: systems.silicon(setups='hgh')}

LEGACY = {
    'GLLBSC': lambda: systems.silicon(xc='GLLBSC'),
    'external': lambda: systems.hydroxyl(external=ConstantElectricField(0.3)),
    'background charge': jellium,
    'hybrid in fd': lambda: systems.h2(xc='PBE0', eigensolver='rmm-diis'),
    'cg with spin': lambda: systems.iron(eigensolver='cg'),
    'lcao with a dipole layer': lambda: systems.polar_slab(
        mode='lcao', basis='sz(dzp)', h=0.3, legacy_gpaw=True)}


@pytest.mark.parametrize('name', [
    pytest.param(name, marks=[pytest.mark.exhaustive] * (name == 'f and d shells'))
    for name in [*NEW, *LEGACY]])
def test_feature(name):
    make = {**NEW, **LEGACY}[name]
    expected = default(make()).energy
    for mixer in (gm.Auto(), gm.MSBNS()):
        atoms = converge(make(), mixer)
        assert hasattr(atoms.calc, 'hooks') == (name in NEW)
        assert len(gm.get_trace(atoms.calc)) > 2
        assert atoms.get_potential_energy() == pytest.approx(expected, abs=5e-4)


def test_solvated_jellium_at_a_set_potential(tmp_path):
    from gpaw import solvation
    from gpaw.solvation.sjm import SJM, SJMPower12Potential

    def charged(mixer, log=None):
        atoms = fcc111('H', (1, 1, 1), a=2.5, vacuum=4)
        atoms.cell[2, 2] = 12
        atoms.calc = SJM(
            sj={'target_potential': 4.5, 'tol': 0.01}, mode='lcao', basis='dzp',
            gpts=(8, 8, 48), kpts=(3, 3, 1), occupations=SMEARED, mixer=mixer,
            poissonsolver={'dipolelayer': 'xy'}, txt=log,
            cavity=solvation.EffectivePotentialCavity(
                SJMPower12Potential(), 298.15, solvation.GradientSurface()),
            dielectric=solvation.LinearDielectric(epsinf=78.36))
        atoms.get_potential_energy()
        return atoms.calc

    def electrons():
        return charged({}).parameters['sj']['excess_electrons']

    ours = charged(gm.Auto(), str(log := tmp_path / 'log.txt'))
    ours.log.flush()
    trace = gm.diagnose(log).trace
    assert '(gpaw-mixers)' not in log.read_text() and trace.target_potential == 4.5
    assert trace.attempts[-1][1] == pytest.approx(4.5, abs=0.01)
    assert gm.get_trace(ours).converged
    assert ours.get_electrode_potential() == pytest.approx(4.5, abs=0.01)
    assert ours.parameters['sj']['excess_electrons'] == pytest.approx(
        remembered(electrons), abs=2e-4)


@pytest.mark.parametrize('legacy', [False, True])
@pytest.mark.parametrize('setups', [
    {'setups': 'hgh'}, {'setups': {0: 'ghost'}, 'mode': 'lcao', 'basis': 'dzp'}],
    ids=str)
def test_moving_atoms_without_paw_spheres(setups, legacy):
    def moved(mixer, setups, legacy):
        atoms = converge(systems.h2(symmetry='off', spinpol=True, **setups), mixer,
                         occupations=SMEARED, legacy_gpaw=legacy)
        atoms.positions[0, 2] += 0.05
        return atoms.get_potential_energy()

    assert moved(gm.Auto(), setups, legacy) == pytest.approx(
        remembered(moved, None, setups, legacy), abs=5e-4)


def test_a_radial_grid_is_refused():
    with pytest.raises(ValueError, match='three-dimensional grid'):
        AtomPAW('H', [[[1]]], mixer=gm.Auto(), txt=None)


def test_nudged_elastic_band():
    def energies(mixer, eigensolver=None):
        images = [attach(systems.h2(symmetry='off'), mixer, eigensolver=eigensolver)
                  for _ in range(4)]
        for step, image in enumerate(images):
            image.positions[0, 2] += 0.04 * step**2
        BFGS(NEB(images, method='improvedtangent'), logfile=None).run(1e-6, steps=2)
        return [image.get_potential_energy() for image in images]

    assert energies(gm.Auto(), gm.Adaptive()) == pytest.approx(
        remembered(energies, None), abs=1e-3)


def test_vibrations(tmp_path):
    def frequencies(mixer, eigensolver):
        system = systems.shaken(systems.silicon(symmetry={'point_group': False}))
        vibrations = Vibrations(attach(system, mixer, eigensolver=eigensolver), [0],
                                name=tmp_path / str(mixer))
        vibrations.run()
        return abs(vibrations.get_energies()) * np.sign(
            (vibrations.get_energies()**2).real) / units.invcm

    assert frequencies(gm.Auto(), gm.Adaptive()) == pytest.approx(
        remembered(frequencies, None, None), abs=1.0)


@pytest.mark.slow
def test_a_pseudopotential_from_a_upf_file():
    def energy(mixer):
        from gpaw.test.pseudopotential.H_sg15 import pp_text
        from gpaw.upf import read_sg15

        data = read_sg15(io.StringIO(pp_text))
        return systems.energy(systems.h2(setups={'H': data}, xc='PBE'), mixer)

    assert energy(gm.Auto()) == pytest.approx(remembered(energy, None), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize('extension, start', [
    (SpinDirectionConstraint({0: [1, 0, 0]}, 2.0), [0.6, 0.5, 0.5]),
    (BField((0.1, 0, 0)), [-0.3, 0.6, 0.6])], ids=['constraint', 'field'])
def test_a_torque_turns_the_spin_from_its_start(extension, start):
    atoms = converge((Atoms('H', [3 * [1.25]], cell=3 * [2.5]), {
        'mode': pw(250), 'nbands': 2, 'symmetry': 'off', 'magmoms': [start],
        'extensions': [extension]}), gm.Auto(), eigensolver=gm.Adaptive())
    assert atoms.calc.get_non_collinear_magnetic_moment() == pytest.approx([1, 0, 0],
                                                                           abs=1e-3)


@pytest.mark.slow
def test_gllbs_lag_does_not_pass_for_a_soft_mode():
    system = molecule('SiH4', vacuum=4), {
        'mode': 'lcao', 'basis': 'dzp', 'h': 0.4, 'nbands': 7, 'xc': 'GLLBSC',
        'symmetry': {'point_group': False}, 'convergence': {'density': 1e-8}}
    atoms, expected = converge(system, gm.Auto()), default(system)
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=1e-6)
    assert systems.iterations(atoms) < expected.iterations
