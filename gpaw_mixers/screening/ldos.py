"""Local densities of states l(r), as the rows of a density.

    electron gas:  l = k_F(r) / pi^2
    bands:         l = sum_n window(e_n - e_F) |psi_n(r)|^2
"""

from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.screening.base import Report
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout

# Electrons per bohr^3. Below this the Thomas-Fermi density of states is faded out, or
# its cube root would make the tails in the vacuum screen like a metal.
VACUUM_DENSITY = 1e-3
# The window's width above the Fermi level over that below. The empty states
# reach into the vacuum, where they screen nothing, and are not converged.
EMPTY_SIDE = 0.3
WINDOW_END = 3.5  # widths; a band beyond has under 0.3% of the weight


@dataclass
class LocalStates:
    """A local density of states, and the gap that limits its screening."""

    rows: Array
    gap: float = 0.0
    fixed_moment: bool = False


def thomas_fermi(density: Array) -> Array:
    density = np.maximum(density, 0.0)
    bound = density / (density + VACUUM_DENSITY)
    return bound * np.cbrt(3 * np.pi**2 * density) / np.pi**2


def fermi_window(energies: Array, width: float) -> Array:
    """A Gaussian whatever the smearing, since cold smearing has negative weights."""
    x = abs(energies) / width / np.where(energies > 0, EMPTY_SIDE, 1.0)
    height = 2 / ((1 + EMPTY_SIDE) * width * np.sqrt(2 * np.pi))
    return height * np.exp(-np.minimum(x, WINDOW_END)**2 / 2) * (x < WINDOW_END)


def of_electron_gas(layout: Layout, host: Host, output: Array,
                    report: Report) -> LocalStates:
    rows = np.zeros_like(output)
    valence = output[0, :layout.points] - host.core().ravel()
    rows[0, :layout.points] = thomas_fermi(valence)
    return LocalStates(rows)


def of_bands(layout: Layout, host: Host, output: Array, report: Report,
             width: float) -> LocalStates:
    bands = host.bands()
    if bands is None:
        report('no bands: ThomasFermi() stands in for LDOS()')
        return of_electron_gas(layout, host, output, report)
    windows = [fermi_window(e, width) for e in bands.energies]
    return LocalStates(layout.pack(host.density_of(windows)), bands.gap() or 0.0,
                       bands.fixed_moment)
