"""The chain of planes as an electrode, below a solvent with a counter charge."""

from dataclasses import replace

import numpy as np
from model_hamiltonian import SIDE, SPACING, STEP, Chain, Model
from scipy.optimize import brentq
from scipy.special import expit

from gpaw_mixers.mixing.sequence import RunSequence
from gpaw_mixers.system.electrode import Electrode, Electrolyte

BELOW, ABOVE = 12.0, 26.0  # bohr of vacuum, and of solvent


class ModelElectrode(Model):
    """Its levels are discrete, so with little smearing its capacitance jumps."""

    def __init__(self, mixer, ions=5, epsilon=78.0, target=None, excess=0.0, *,
                 tolerance=1e-4, longest_step=np.inf, keeps_charge=False, **keywords):
        self.settings = {'tolerance': tolerance, 'longest_step': longest_step,
                         'keeps_charge': keeps_charge}
        super().__init__(mixer, ions, **keywords)
        self.chain = Chain(self.chain.heights + BELOW, BELOW + SPACING * ions + ABOVE,
                           self.ion)
        self.sequence = RunSequence(mixer._plan(), self.chain)
        z, top = self.chain.z, BELOW + SPACING * (ions - 1)
        self.permittivity = 1 + (epsilon - 1) * expit(2 * (z - top - 9))
        self.jellium = 1.0 * (abs(z - top - 18) < 3)
        self.jellium /= self.jellium.sum()
        self.neutral = self.observation.electrons
        self.target, self.elastance = target, None
        self.smooth = self.chain.gaussians(2**0.5).sum(axis=0) * (1 + excess / ions)
        self.observation = replace(self.observation, dipole_axis=2, tolerance=1e-7)
        self.charges, self.vacuum_level, self.fermi_level = [], 0.0, 0.0
        self.set_excess(excess)

    def hartree(self, charge):
        """By Gauss's law, from no field at the bottom."""
        sheets = charge * STEP - self.excess * self.jellium / SIDE**2
        falls = 4 * np.pi * STEP * np.cumsum(sheets) / self.permittivity
        potential = falls - np.cumsum(falls)
        self.vacuum_level = potential[-1]
        return potential

    @property
    def potential(self):
        return self.vacuum_level - self.fermi_level

    def set_excess(self, excess):
        self.excess = excess
        self.charges.append(excess)
        self.observation = replace(self.observation, electrons=self.neutral + excess)

    def electrode(self):
        return None if self.target is None else Electrode(
            excess=self.excess, potential=self.potential, target=self.target,
            elastance=self.elastance, smearing=self.smearing, may_steer=True,
            iterations_left=1.0, **self.settings, set_excess=self.set_excess,
            set_elastance=lambda value: setattr(self, 'elastance', value),
            electrolyte=lambda: Electrolyte(self.chain.z / self.chain.length,
                                            self.permittivity, self.jellium))


def potential_at(mixer, excess, **keywords):
    """That of a run at a fixed charge."""
    model = ModelElectrode(mixer, excess=excess, **keywords)
    assert model.converge(1e-10)[-1] < 1e-10
    return model.potential


def charge_at(mixer, target, **keywords):
    """By an outer loop of such runs."""
    return brentq(lambda excess: potential_at(mixer, excess, **keywords) - target,
                  -0.1, 0.1, xtol=1e-9)
