"""An electrode's charge converges with its density, on a model and on plain arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_electrode import ModelElectrode, charge_at, potential_at
from model_hamiltonian import OneRank
from scipy.special import expit

import gpaw_mixers as gm
from gpaw_mixers.electrodes import capacitor
from gpaw_mixers.electrodes.charging import TAKEOVER
from gpaw_mixers.system.bands import Bands

AUTO = gm.Auto()


def bands(levels, width):
    levels = np.array(levels, float)
    return Bands([levels], [expit(-levels / width)], [2.0], [0], OneRank(), False)


def test_a_metal_plate_has_the_elastance_of_its_gap_and_solvent_in_series():
    permittivity = np.where(np.arange(60) > 30, 10.0, 1.0)
    metal, counter = (np.arange(60) <= 20) / 21, 1.0 * (np.arange(60) == 50)
    drop = capacitor.potential_drop(permittivity, metal, counter, 1e9, 0.5)
    assert drop[-1] == pytest.approx(4 * np.pi * 0.5 * (10 + 20 / 10), rel=1e-5)
    assert abs(drop[:21]).max() < 1e-4 and drop[50] == pytest.approx(drop[-1])
    unscreened = capacitor.potential_drop(permittivity, metal, counter, 0.0, 0.5)
    inside = (np.cumsum(metal)[:20]**2).sum()
    assert unscreened[-1] == pytest.approx(drop[-1] + 2 * np.pi * inside, rel=1e-5)


@given(st.floats(-0.2, 0.2), st.floats(0.01, 10), st.floats(1e-3, 0.02))
def test_the_shift_and_the_capacitor_share_the_error(error, elastance, width):
    levels = np.array([-0.3, -0.05, 0.05, 0.06, 0.4])
    shift = capacitor.fermi_shift(bands(levels, width), width, elastance, error)
    added = 2 * (expit((shift - levels) / width) - expit(-levels / width)).sum()
    assert shift + elastance * added == pytest.approx(error, abs=1e-6)


@pytest.mark.parametrize('shift, level', [(0.049, 2), (-0.049, 1)])
def test_an_electron_goes_to_the_gaps_nearer_edge(shift, level):
    (filled,), _ = capacitor.filling(bands([-0.3, -0.05, 0.05, 0.4], 1e-3), 1e-3, shift)
    assert 2 * filled == pytest.approx(np.eye(4)[level], abs=1e-9)


def test_the_refit_trusts_only_iterations_that_the_charge_dominates():
    charges = np.array([0.0, 0.08, 0.11])
    points = np.array([charges, 2.5 * (0.1 - charges), 1e-3 * np.ones(3)]).T
    assert capacitor.refit(points, 0.1) == pytest.approx(2.5, abs=1e-3)
    points[:, 2] = 10.0
    assert capacitor.refit(points, 0.1) == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize('system', [
    {}, {'epsilon': 2.0}, {'ions': 12}, {'hubbard': 0.0, 'ions': 3},
    {'ions': 4, 'smearing': 0.004}], ids=str)
@pytest.mark.parametrize('excess', [-0.04, 0.025])
def test_one_run_finds_the_charge_of_a_set_potential(system, excess):
    target = potential_at(AUTO, excess, **system)
    model = ModelElectrode(AUTO, target=target, **system)
    assert len(model.converge()) <= 23 and TAKEOVER not in ''.join(model.lines)
    assert model.potential == pytest.approx(target, abs=1e-4)
    assert model.excess == pytest.approx(excess, abs=2e-6)
    assert model.electrons() == pytest.approx(model.observation.electrons, abs=1e-10)


def test_a_run_goes_on_until_the_potential_has_crossed_a_gap():
    system = {'ions': 4, 'smearing': 0.003}
    target = potential_at(AUTO, 0.0, **system) - 0.015
    model = ModelElectrode(AUTO, target=target, **system)
    assert model.converge(1e-7)[-1] < 1e-7
    assert model.potential == pytest.approx(target, abs=1e-4)
    assert model.excess == pytest.approx(charge_at(AUTO, target, **system), rel=0.05)


def test_no_step_exceeds_the_users_limit():
    target = potential_at(AUTO, 0.05)
    slope = (potential_at(AUTO, 0.0) - target) / 0.05
    model = ModelElectrode(AUTO, target=target, longest_step=0.005 * slope)
    model.converge()
    assert model.excess == pytest.approx(0.05, abs=2e-6)
    assert abs(np.diff(model.charges)).max() < 0.015  # the capacitance is a model's


@pytest.mark.parametrize('tolerance, excess', [(1.0, 0.0), (1e-3, 0.02)])
def test_a_charge_that_is_to_be_kept_moves_only_out_of_tolerance(tolerance, excess):
    model = ModelElectrode(AUTO, target=potential_at(AUTO, 0.02), tolerance=tolerance,
                           keeps_charge=True)
    model.converge()
    assert model.excess == pytest.approx(excess, abs=2e-6 * bool(excess))


def test_a_path_carries_the_charge_and_the_elastance():
    model = ModelElectrode(AUTO, target=potential_at(AUTO, 0.02))
    model.converge()
    slope = (potential_at(AUTO, 0.019) - potential_at(AUTO, 0.021)) / 0.002
    assert model.elastance == pytest.approx(slope, rel=0.35)
    for _ in range(4):
        last = model.excess
        model.move(model.chain.heights + 0.05 * np.eye(5)[-1])
        start = model.excess
        model.converge()
    assert abs(start - model.excess) < 0.05 * abs(last - model.excess)


def test_a_potential_that_does_not_settle_is_left_to_the_host():
    class Noisy(ModelElectrode):
        @property
        def potential(self):
            return super().potential + 0.01 * np.sin(len(self.sequence.record)**2)

    model = Noisy(AUTO, target=potential_at(AUTO, 0.02))
    assert model.converge(maxiter=120)[-1] < 1e-7
    assert sum(TAKEOVER in line for line in model.lines) == 1
    assert model.excess == pytest.approx(0.02, abs=0.02)


def test_the_papers_mixers_leave_the_charge_alone():
    model = ModelElectrode(gm.Pulay(), target=1.0)
    model.converge(maxiter=3)
    assert model.charges == [0.0]
