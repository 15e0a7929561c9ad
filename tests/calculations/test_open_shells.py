"""Open d and f shells in real GPAW."""

import contextlib

import numpy as np
import pytest
import small_systems as systems
from ase.units import Ha
from defaults import remembered
from gpaw import KohnShamConvergenceError
from gpaw.setup import create_setup
from gpaw.utilities import pack_density, unpack_hermitian
from gpaw.xc import XC

import gpaw_mixers as gm
from gpaw_mixers.screening.shell import open_shell
from gpaw_mixers.screening.shells import Shells
from gpaw_mixers.seam.geometry import species_of
from gpaw_mixers.suites.open_shells import SAMPLE, sample


@pytest.mark.parametrize('multipole', [3, 10, 20], ids=['l=2', 'l=4', 'l=6'])
def test_the_kernel_of_an_f_shell_is_gpaws(multipole):
    setup = create_setup('Er', 'LDA')
    shell = open_shell(species_of(setup))
    sizes = 2 * np.array(setup.l_j) + 1
    D_sii = np.array([np.diag(np.repeat(setup.f_j / sizes / 2, sizes))] * 2)
    own = shell.embedding.any(axis=0)
    D_sii[:, own, own] = [[1.0], [0.63]]
    shape = shell.gaunt[:, :, multipole] / np.linalg.norm(shell.gaunt[:, :, multipole])
    change = shell.embedding.T @ shape @ shell.embedding

    def minority_level(amount):
        D_sp = np.array([pack_density(D_sii[0]),
                         pack_density(D_sii[1] + amount * change)])
        H_sp = np.zeros_like(D_sp)
        XC('LDA').calculate_paw_correction(setup, D_sp, H_sp)
        return np.vdot(unpack_hermitian(H_sp[1] + 2 * setup.M_pp @ D_sp.sum(0)), change)

    minority = np.multiply.outer([1, -1], shape)
    ours = np.einsum('cij,cijdkl,dkl', minority, shell.kernel(np.array([2.6]), True),
                     minority)
    assert ours == pytest.approx(
        (minority_level(1e-3) - minority_level(-1e-3)) / 2e-3, abs=0.1 / Ha)


def test_occupations_that_are_added_bring_their_electrons():
    atoms = systems.converge(systems.iron(kpts=(1, 1, 1)), gm.Auto())
    layout = atoms.calc.dft.scf_loop.mixer.sequence.layout
    shells, density = Shells(layout), np.zeros((2, layout.width))
    occupations = np.multiply.outer([[0.1], [-0.04]], np.eye(5))
    shells.add(density, occupations)
    assert density @ layout.integral == pytest.approx([0.5, -0.2], rel=0.05)
    assert shells.occupations(layout.all_matrices(density)) == pytest.approx(
        occupations)


@pytest.mark.slow
@pytest.mark.parametrize('eigensolver', [None, gm.Adaptive()], ids=['ppcg', 'adaptive'])
def test_a_distorted_oxide_converges(eigensolver, tmp_path):
    system, log = sample(1, 3)['oxide_1'](), tmp_path / 'log.txt'
    atoms = systems.converge((system.atoms, system.parameters), gm.Auto(),
                             eigensolver=eigensolver, maxiter=40, txt=str(log))
    assert atoms.get_potential_energy() == pytest.approx(-15.1035, abs=0.005)
    assert atoms.get_magnetic_moments()[:2] == pytest.approx([2.64, -2.64], abs=0.03)
    atoms.calc.log.fd.flush()
    assert ('twice its steps' in log.read_text()) == (eigensolver is None)
    assert getattr(atoms.calc.dft.scf_loop.eigensolver, 'niter', 2) == 2


@pytest.mark.slow
def test_gpaws_default_does_not_converge_that_oxide_in_as_many_iterations():
    def converges(system):
        with contextlib.suppress(KohnShamConvergenceError):
            return bool(systems.converge(system, None, maxiter=40))

    system = sample(1, 3)['oxide_1']()
    assert not remembered(converges, (system.atoms, system.parameters))


def test_the_sample_is_seeded_and_varied():
    first, again = ([make() for make in SAMPLE.values()] for _ in range(2))
    assert first == again and len(first) == 42
    assert len({system.atoms[0].symbol for system in first}) > 10
    assert 0 < sum('setups' in system.parameters for system in first) < 42
