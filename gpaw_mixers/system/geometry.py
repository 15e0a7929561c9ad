"""A grid with atoms on it. Units are atomic."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

from gpaw_mixers.linalg.parallel import Decomposition
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import Box


@dataclass(frozen=True, eq=False)
class Radial:
    """The 2l + 1 functions f(r) r^l Y_lm, with f at even steps up to ``radius``."""

    momentum: int
    radius: float
    values: Array


@dataclass(frozen=True)
class Orbital:
    """A free atom's smooth valence orbital."""

    momentum: int
    electrons: float
    radius: float
    values: Callable[[Array], Array]  # R(r)


@dataclass(frozen=True)
class PartialWaves:
    """An element's radial functions; j counts them, and g the radial points."""

    r: Array          # [g], from zero
    dr: Array
    principal: Array  # [j], negative for an unbound wave
    momenta: Array
    electrons: Array
    all_electron: Array  # [j, g]
    core: Array          # [g], the density
    hubbard: dict[int, float]         # U by angular momentum
    gaunt: Callable[[int], Array]     # [m, m', L] of a shell, by its momentum
    xc_potential: Callable[[Array, bool], Array]  # of [spin, g]; True for the LDA


class Species(Hashable, Protocol):
    """What the atoms of one kind share; i and j count the projectors."""

    @property
    def multipoles(self) -> Array:
        """[i, j, L]: the compensation charges of a density matrix."""

    @property
    def sphere(self) -> Array:
        """[i, j]: the overlaps within the augmentation sphere."""

    @property
    def parities(self) -> Array:
        """[i]: the signs that an inversion gives them."""

    @property
    def orbitals(self) -> Sequence[Orbital]:
        """Empty for a ghost atom or a pseudopotential."""

    @property
    def partial_waves(self) -> PartialWaves | None:
        """None where there are no all-electron orbitals."""


class AtomFunctions(Protocol):
    """Functions around all atoms. A rank holds its own atoms' coefficients."""

    def add(self, grids: Array, coefficients: Array) -> None:
        """Add to each contiguous grid its row of coefficients' functions."""

    def integrate(self, grids: Array) -> Array:
        """The adjoint of ``add``: a row of integrals for each grid."""


class Geometry(Protocol):
    """This rank's view of the grid and the atoms."""

    box: Box
    decomposition: Decomposition
    periodic: Array
    positions: Array  # of all atoms, in units of the cell
    species: Sequence[Species]
    own_atoms: Array
    components: int   # 1, 2 for collinear spins, or 4
    complex_matrices: bool

    def compensation_charges(self) -> AtomFunctions: ...

    def place(self, radials: Sequence[Sequence[Radial]]) -> AtomFunctions:
        """Put each atom's functions on the grid."""
