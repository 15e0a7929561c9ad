"""What a mixer may ask of the calculation that calls it. Units are atomic."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from ase.units import Ha

from gpaw_mixers.linalg.parallel import Communicator
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.bands import Bands
from gpaw_mixers.system.electrode import Electrode

# A function on this rank's grid and its atoms' matrices, each as real rows by spin
Field = tuple[Array, Array]


class Event(Enum):
    """What has given a calculation the states that its next iteration finds."""

    BUILT = auto()           # atomic orbitals, or other states without levels
    RESTARTED = auto()       # atomic orbitals, in the converged density of a file
    NEW_CELL = auto()        # states that were carried over from other cells
    NEW_FUNCTIONAL = auto()  # another loop's states, in that loop's potential
    RESUMED = auto()         # its own: after an iteration, a move, or from a file


@dataclass(frozen=True)
class Observation:
    """The numbers of one call. What the calculation does not reveal is None."""

    electrons: float
    nominal_electrons: float  # by which the convergence criteria divide
    iteration: int | None = None
    iterations_left: float = math.inf
    eigensolver_error: float | None = None  # hartree^2, over all electrons
    eigensolver_noise: float | None = None  # the part that is noise, if not all is
    energy: float | None = None
    tolerance: float | None = None  # the user's, for the residual per electron
    states_tolerance: float | None = None  # and for the eigensolver: eV^2 per electron
    k_points: int | None = None
    dipole_axis: int | None = None  # of the Poisson solver's dipole layer
    local_functional: bool = False
    meta_gga: bool = False
    exact_exchange: bool = False
    prescribed: bool = False  # the occupations follow no Fermi level
    lagging_potential: bool = False  # GLLB's is made from the last orbitals
    turns_spins: bool = False  # a field or a constraint, on non-collinear spins
    # The host's own residual leaves out the compensation charges.
    counts_smooth: bool = False

    @property
    def states_lag(self) -> bool:
        """Whether they have yet to meet their criterion."""
        return bool((self.eigensolver_error or 0.0) * Ha**2
                    > (self.states_tolerance or math.inf) * self.nominal_electrons)


class Potentials(Protocol):
    """The potentials of the density that the host holds."""

    def exchange_correlation(self) -> Field: ...

    def total(self) -> Field: ...

    def amend_next(self, amend: Callable[[Field], Field], energy: float) -> None:
        """Change the next potential once, which adds ``energy`` to the bands'."""


class WaveFunctions(Protocol):
    """The wave functions of this rank's k-points and spins, counted by u."""

    comm: Communicator  # the ranks that share each of them

    def projections(self, u: int) -> Array:
        """[band, spinor, i] of all bands and atoms."""

    def long_waves(self, u: int, bands: slice, shape: tuple[int, ...],
                   points: slice) -> Array:
        """[band, spinor, point]: the periodic parts on a coarse periodic grid."""

    def symmetries(self) -> tuple[Array, Array]:
        """The U and t that take a scaled position s to the equivalent s U + t."""

    def shell_symmetries(self, momentum: int) -> tuple[Array, Array]:
        """For each symmetry, its map of the atoms and its rotation of a shell."""


class Host(Protocol):
    """One call from a calculation. All its ranks make the same requests."""

    observation: Observation

    def read(self) -> Field:
        """The density."""

    def write(self, density: Field) -> None:
        """Hand over a density, which the host gives its own symmetry."""

    def core(self) -> Array:
        """The smooth core density, summed over spins."""

    def bands(self) -> Bands | None: ...

    def density_of(self, occupations: list[Array]) -> Field:
        """The symmetrised valence density of the bands, for other occupations."""

    def wave_functions(self) -> WaveFunctions | None: ...

    def orbitals(self) -> Array | None:
        """With exact exchange, two rows: a sketch of its input, and of its residual.

        The next input follows the run's ``weights``. Squares add up over all ranks.
        """

    def potentials(self) -> Potentials:
        """Raises ValueError if this calculation's potentials cannot be mixed."""

    def electrode(self) -> Electrode | None:
        """None unless a potentiostat holds a set potential."""

    def ask_poisson_solver(self, residual: float, share: float) -> None:
        """Ask that the next potential err little beside a residual, in electrons.

        Multigrid may cause that ``share`` of it.
        """

    def double_eigensolver_steps(self) -> bool:
        """Ask for twice the eigensolver's steps, once; say whether it has any."""

    def log(self, text: str) -> None: ...
