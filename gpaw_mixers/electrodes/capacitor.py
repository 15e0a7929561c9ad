"""The charge that brings an electrode to a set potential.

The electrode and its electrolyte are a plate capacitor, in series with the bands:

    potential - target = shift + elastance x electrons(shift),

where ``shift`` raises the Fermi level among rigid bands. That holds across a gap or a
level, where no one capacitance does.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.bands import Bands

# The model counts for as much as one iteration whose charge errs by a third of its
# residual.
PRIOR = 0.1


def potential_drop(permittivity: Array, filled: Array, counter_charge: Array,
                   states: float, step_per_area: float) -> Array:
    """How far one more electron lifts the bands above the potential in each plane.

    It fills the planes in the shares ``filled``, and so many ``states`` per hartree
    in the same places then screen it. There is no field below the first plane. The
    last entry is the elastance. By reciprocity, any entry is also the rise of the
    electrode's potential if an electron is moved to that plane.
    """
    reach = 4 * np.pi * step_per_area * np.cumsum(1 / permittivity)
    coulomb = np.maximum(reach[:, None] - reach, 0.0)
    coulomb -= filled @ coulomb
    return np.linalg.solve(np.eye(len(reach)) - coulomb * (states * filled),
                           coulomb @ (filled - counter_charge))


def added_electrons(bands: Bands, width: float, shift: float) -> float:
    added = sum(weight * (expit((shift - e) / width) - expit(-e / width)).sum()
                for weight, e in zip(bands.weights, bands.energies, strict=True))
    return float(bands.total(np.array([added]))[0])


def fermi_shift(bands: Bands, width: float, elastance: float, error: float) -> float:
    """For a potential that is too high by ``error``."""
    def left(shift: float) -> float:
        return error - shift - elastance * added_electrons(bands, width, shift)

    return float(brentq(left, 0.0, error, xtol=1e-14, rtol=1e-8)) if error else 0.0


def filling(bands: Bands, width: float, shift: float) -> tuple[list[Array], float]:
    """The occupations that one more electron brings, and the density of states.

    Both are means over the range of that shift.
    """
    low, high = min(shift, 0.0) - width / 2, max(shift, 0.0) + width / 2
    # This is a difference of two Fermi functions, but exact in a gap too.
    parts = [expit((high - e) / width) * expit((e - low) / width)
             * -np.expm1((low - high) / width) for e in bands.energies]
    (total,) = bands.total(np.array([np.dot(bands.weights, list(map(np.sum, parts)))]))
    return [part / total for part in parts], float(total / (high - low))


def refit(points: Array, final: float) -> float:
    """The true elastance over the model's, from a run that ends with this charge.

    A row has an iteration's charge, the electrons that the model found lacking, and
    the density's residual. The last is about the noise in the second.
    """
    charge, lacking, noise = points.T
    truth, lacking = np.array([final - charge, lacking]) / np.hypot(noise, 1e-30)
    return float((PRIOR + truth @ lacking) / (PRIOR + truth @ truth))
