"""The eigenproblem of one k-point and spin: H psi = epsilon S psi, with

    H = H_smooth + |p> dH <p|,    S = 1 + |p> dS <p|.
"""

from typing import Protocol

from gpaw_mixers.eigensolver.space import StateSpace
from gpaw_mixers.linalg.space import Array, Operator


class BandPreconditioner(Protocol):
    """An approximation of (H - epsilon S)^-1."""

    def __call__(self, residuals: Array, bands: Array) -> Array:
        """On the residuals of these of this rank's bands."""

    def at_scale(self, residuals: Array, kinetic_energy: float) -> Array:
        """On those of states with this kinetic energy, in hartree."""


class Operators(Protocol):
    """The parts of H and S. Vectors are rows, and results have their precision.

    A domain holds the projections on its own atoms, in double precision.
    """

    space: StateSpace
    model: Operator | None  # close to H_smooth and cheaper, in single precision

    def smooth(self, vectors: Array) -> Array:
        """Apply H_smooth."""

    def project(self, vectors: Array) -> Array:
        """<p|vector>"""

    def add_projectors(self, vectors: Array, coefficients: Array) -> None: ...

    def atomic_hamiltonian(self, projections: Array) -> Array:
        """Apply dH."""

    def atomic_overlap(self, projections: Array) -> Array:
        """Apply dS."""

    @property
    def precondition(self) -> BandPreconditioner: ...
