"""The model problems of Dederichs and Zeller, as maps for ``solve``.

Energies are in eV from the Fermi level. Each d band is a Lorentzian of five
states per spin. A model has a ``start`` for ``solve``, and ``eigenvalues(x)``
gives the mu of its dielectric matrix in closed form.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.support.settings import Settings, number, positive, setting

__all__ = ['Impurity', 'MagneticImpurity', 'Stoner', 'TwoAtomAlloy']

_energy = number(-1e6, 1e6)
_interaction = number(closed=True)


def _filling(level: ArrayLike, width: ArrayLike) -> Array:
    """Electrons of one spin in a band centred on ``level``."""
    return 5 / np.pi * np.arctan2(width, level)


def _states(level: ArrayLike, width: ArrayLike) -> Array:
    """That band's density of states at the Fermi level."""
    return 5 / np.pi * np.asarray(width) / (np.square(level) + np.square(width))


@dataclass(frozen=True, repr=False)
class Impurity(Settings):
    """Eq. (26): x = [n], the d electrons of a 3d impurity in jellium.

    The defaults give n = 5 and mu = 85.9, close to Mn in Cu.

    Args:
        level: The band's centre without electrons.
        coulomb: Its rise per electron.
        width: The band's half width.

    Examples:
        >>> model = models.Impurity()
        >>> solve(model, model.start, Auto()).converged
        True
    """

    level: float = setting(-40.0, _energy)
    coulomb: float = setting(8.0, _interaction)
    width: float = setting(0.3, positive)

    @property
    def start(self) -> Array:
        return np.array([4.99])

    def __call__(self, x: Array) -> Array:
        return 2 * _filling(self.level + self.coulomb * x, self.width)

    def eigenvalues(self, x: Array) -> Array:
        """Eq. (27)."""
        return 1 + 2 * self.coulomb * _states(self.level + self.coulomb * x,
                                              self.width)


@dataclass(frozen=True, repr=False)
class Stoner(Settings):
    """Eq. (28): x = [M], the moment of a half-filled band.

    It is ferromagnetic when 5 exchange > pi width.

    Args:
        exchange: The spins' splitting per Bohr magneton.
        width: The band's half width.

    Examples:
        >>> model = models.Stoner()
        >>> solve(model, model.start, Auto()).converged
        True
    """

    exchange: float = setting(0.9, _interaction)
    width: float = setting(1.0, positive)

    magnetic = (True,)

    @property
    def start(self) -> Array:
        return np.array([1.0])

    def __call__(self, x: Array) -> Array:
        return 10 / np.pi * np.arctan(self.exchange * x / 2 / self.width)

    def eigenvalues(self, x: Array) -> Array:
        return 1 - self.exchange * _states(self.exchange * x / 2, self.width)


@dataclass(frozen=True, repr=False)
class MagneticImpurity(Settings):
    """Eq. (29): x = [n, M]. The defaults give a weak moment, as Co in Cu has.

    Args:
        level: The band's centre without electrons.
        coulomb: Its rise per electron.
        exchange: The spins' splitting per Bohr magneton.
        width: The band's half width.

    Examples:
        >>> model = models.MagneticImpurity()
        >>> solve(model, model.start, Auto()).converged
        True
    """

    level: float = setting(-56.25, _energy)
    coulomb: float = setting(8.0, _interaction)
    exchange: float = setting(0.6, _interaction)
    width: float = setting(0.5, positive)

    magnetic = (False, True)

    @property
    def start(self) -> Array:
        return np.array([7.0, 1.0])

    def _levels(self, x: Array) -> Array:
        n, moment = x
        return (self.level + self.coulomb * n
                + self.exchange * moment * np.array([-0.5, 0.5]))

    def __call__(self, x: Array) -> Array:
        up, down = _filling(self._levels(x), self.width)
        return np.array([up + down, up - down])

    def eigenvalues(self, x: Array) -> Array:
        """Of 1 - f, with f the derivative of Eq. (29), which is Eq. (38)."""
        up, down = _states(self._levels(x), self.width)
        f = (np.array([[up + down, up - down], [up - down, up + down]])
             * [-self.coulomb, self.exchange / 2])
        return np.sort(1 - np.linalg.eigvals(f).real)


@dataclass(frozen=True, repr=False)
class TwoAtomAlloy(Settings):
    """Eq. (35): x = [N1, N2], with a Fermi level that keeps their sum.

    Args:
        electrons: That sum.
        level1: The centre of the first atom's band, without electrons.
        level2: That of the second.
        coulomb11: The first level's rise per electron of its own.
        coulomb22: That of the second.
        coulomb12: Either level's rise per electron of the other atom.
        width1: The first band's half width.
        width2: That of the second.

    Examples:
        >>> model = models.TwoAtomAlloy()
        >>> solve(model, model.start, Auto()).converged
        True
    """

    electrons: float = setting(11.0, number(0.01, 19.99))
    level1: float = setting(-38.0, _energy)
    level2: float = setting(-37.0, _energy)
    coulomb11: float = setting(6.0, _interaction)
    coulomb22: float = setting(5.0, _interaction)
    coulomb12: float = setting(1.5, _interaction)
    width1: float = setting(1.0, positive)
    width2: float = setting(1.5, positive)

    @property
    def start(self) -> Array:
        return np.full(2, self.electrons / 2)

    def _levels(self, x: Array) -> tuple[Array, Array]:
        coulomb = np.array([[self.coulomb11, self.coulomb12],
                            [self.coulomb12, self.coulomb22]])
        levels = np.array([self.level1, self.level2]) + coulomb @ x
        widths = np.array([self.width1, self.width2])
        reach = 1e4 * widths.max()
        fermi_level = brentq(
            lambda e: 2 * _filling(levels - e, widths).sum() - self.electrons,
            levels.min() - reach, levels.max() + reach, xtol=1e-15, maxiter=500)
        return levels - fermi_level, widths

    def __call__(self, x: Array) -> Array:
        return 2 * _filling(*self._levels(x))

    def eigenvalues(self, x: Array) -> Array:
        """One for the total charge, and Eq. (36) for the transfer."""
        n1, n2 = _states(*self._levels(x))
        transfer = self.coulomb11 + self.coulomb22 - 2 * self.coulomb12
        return np.sort([1.0, 1 + 2 * n1 * n2 / (n1 + n2) * transfer])
