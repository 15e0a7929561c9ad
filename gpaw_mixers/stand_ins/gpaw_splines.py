"""GPAW's radial splines as plain functions."""

from collections import defaultdict
from functools import lru_cache
from math import pi, sqrt
from typing import Any

import numpy as np

from gpaw_mixers.seam.types import Spline
from gpaw_mixers.stand_ins.harmonics import CentredFunction
from gpaw_mixers.stand_ins.structure_factors import SharedFunction


def function_of(spline: Spline) -> CentredFunction:
    from gpaw.sphere.spherical_harmonics import YL

    cutoff, degree = spline.get_cutoff(), spline.l
    return CentredFunction(spline.map(np.linspace(0, cutoff, spline.get_npoints())),
                           cutoff, YL[degree**2:(degree + 1)**2])


@lru_cache(maxsize=256)
def _transform_of(spline: Spline) -> CentredFunction:
    """In Fourier space, but for the factor (-i)^l."""
    from gpaw.ffbt import rescaled_fourier_bessel_transform

    return function_of(rescaled_fourier_bessel_transform(spline))


def shells_of(functions: Any) -> list[SharedFunction]:
    """Of GPAW's atom-centred functions in plane waves."""
    users, start = defaultdict(list), 0
    for a, atom in enumerate(functions.functions):
        for spline in atom:
            users[spline].append((a, start))
            start += 2 * spline.l + 1
    integrals = np.broadcast_to(0.0 if functions.integrals is None
                                else functions.integrals, len(functions.functions))
    shells = []
    for spline, places in users.items():
        function, (atoms, starts) = _transform_of(spline), np.transpose(places)
        integral = 0.0 if function.degree else integrals[atoms[0]]
        scale = integral and integral * sqrt(4 * pi) / function.radial(np.zeros(1))[0]
        shells.append(SharedFunction(
            function, atoms, starts[:, None] + np.arange(function.size), scale or 1.0))
    return shells
