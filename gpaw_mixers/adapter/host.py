"""What a mixer may ask of the calculation that calls it."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpaw_mixers.adapter.shells import Shells
from gpaw_mixers.core.space import Array
from gpaw_mixers.physics.shells import ProjectedBands


@dataclass
class Bands:
    """This rank's k-points and spins. Energies are in hartree."""

    energies: list[Array]     # from the Fermi level
    occupations: list[Array]  # between 0 and 1
    weights: list[float]      # electrons in a full band
    comm: Any                 # over the ranks with other states
    fixed_moment: bool
    has_highest: bool = True  # False on a rank with the lower bands only

    def total(self, parts: Array) -> Array:
        self.comm.sum(parts)
        return parts

    def gap(self) -> float | None:
        """Between the levels around the Fermi energy; None if a side is empty."""
        e = np.concatenate(self.energies)
        edges = np.array([e.max(where=e <= 0, initial=-np.inf),
                          -e.min(where=e > 0, initial=np.inf)], dtype=float)
        self.comm.max(edges)
        return float(-edges.sum()) if np.isfinite(edges).all() else None

    def smearing(self) -> float:
        """The Fermi-Dirac width that fits the occupations; 0 if all are whole."""
        e, f = np.concatenate(self.energies), np.concatenate(self.occupations)
        partial = (f > 1e-3) & (f < 1 - 1e-3)
        e, f = e[partial], f[partial]
        weight, logit = f * (1 - f), np.log(1 / f - 1)
        above, below = self.total(
            np.array([weight @ (e * logit), weight @ logit**2]))
        return max(float(above / below), 0.0) if below > 1e-8 else 0.0


class Host:
    """One call from GPAW. What GPAW does not reveal is None."""

    electrons: float
    eigensolver_error: float | None = None  # hartree^2, over all electrons
    energy: float | None = None             # hartree
    k_points: int | None = None
    poisson_solver: Any = None
    local_functional = False
    offers_projections = False
    # The legacy calculator measures the residual without compensation charges.
    counts_smooth = False
    # The new calculator's first density after a move has the wrong charge.
    normalises_after_move = False

    def finite_eigensolver_error(self) -> float:
        """Zero if unknown. GPAW reports infinity while bands are lacking."""
        error = float(self.eigensolver_error or 0.0)
        return error if np.isfinite(error) else 0.0

    def read(self) -> tuple[Array, Array]:
        """The smooth density and the atomic matrices, real, by spin."""
        raise NotImplementedError

    def write(self, nt_sR: Array, D_sx: Array) -> None:
        raise NotImplementedError

    def core(self) -> Array:
        """The smooth core density, summed over spins."""
        raise NotImplementedError

    def bands(self) -> Bands | None:
        raise NotImplementedError

    def density_of(self, occupations: list[Array]) -> tuple[Array, Array]:
        """The symmetrised valence density for other occupations."""
        raise NotImplementedError

    def projected_bands(self, shells: Shells) -> ProjectedBands:
        """The bands' amplitudes on the open shells, if ``offers_projections``."""
        raise NotImplementedError

    def symmetries(self, momentum: int) -> tuple[Array, Array]:
        """For each symmetry, its map of the atoms and its rotation of a shell."""
        raise NotImplementedError

    def dipole_axis(self) -> int | None:
        """The axis along which the Poisson solver has a dipole layer."""
        solver = self.poisson_solver
        while solver is not None:
            if hasattr(solver, 'correction'):
                axis = getattr(solver, 'axis', getattr(solver, 'c', 2))
                return int(axis)
            inner = (getattr(solver, name, None) for name in
                     ('poisson_solver', 'solver', 'poissonsolver'))
            solver = next((each for each in inner if each is not None), None)
        return None


def gpaw_callers() -> Iterator[dict[str, Any]]:
    """The variables of the GPAW functions that led here, innermost first.

    GPAW hands a mixer the density alone. Reading its callers' variables
    gives the wave functions, the eigensolver's error and the Poisson solver
    without changing anything in GPAW, and without a line from the user.
    """
    frame: Any = sys._getframe(1)
    while frame is not None:
        if frame.f_globals.get('__name__', '').startswith('gpaw.'):
            yield frame.f_locals
        frame = frame.f_back


def relative_levels(energies: Array, fermi_levels: Array, spin: int) -> Array:
    # With a fixed moment, a spin that is full or empty has an infinite level.
    level = fermi_levels[spin if len(fermi_levels) > 1 else 0]
    return np.asarray(energies - np.clip(level, -100.0, 100.0))


def unrecognised(detail: str) -> RuntimeError:
    import gpaw

    return RuntimeError(
        f'gpaw-mixers does not recognise the mixer interface of GPAW '
        f'{gpaw.__version__}: {detail}. It supports GPAW 25.7, 26.7 and 26.11.')
