"""Making and watching a calculation, with either of GPAW's calculators."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.legacy import LegacyLoop
from gpaw_mixers.seam.patching import gpaws_own_defaults
from gpaw_mixers.seam.probes import is_communicator, is_new
from gpaw_mixers.seam.types import SCFContext

# GPAW's keywords that say where a calculation runs and writes, and not what it is
SURROUNDINGS = {'txt', 'parallel', 'communicator', 'object_hooks', 'timer', 'label'}


def from_gpaw_package(name: str) -> Any:
    """A public name of GPAW, which is imported only when it is needed."""
    import gpaw

    return getattr(gpaw, name)


def world() -> Any:
    from gpaw import mpi

    return mpi.world


def communicator_of(parameters: Mapping[str, Any]) -> Any:
    """The ranks that share a calculation with these parameters."""
    comm = parameters.get('communicator')
    if comm is not None and not is_communicator(comm):
        raise TypeError('communicator must be a communicator, such as '
                        f'gpaw.mpi.world.new_communicator(ranks), not {comm!r}')
    return world() if comm is None else comm


def parameter_names() -> list[str]:
    from gpaw.dft import GPAW

    return list(inspect.signature(GPAW).parameters)


def new_calculator(**parameters: Any) -> Any:
    """GPAW changes the objects that it is given, so it gets copies of them."""
    with gpaws_own_defaults():
        return from_gpaw_package('GPAW')(**{
            key: value if key in SURROUNDINGS else _copied(value)
            for key, value in parameters.items()})


def _copied(value: Any) -> Any:
    if type(value) is dict:
        return {key: _copied(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copied, value))
    try:
        return copy.deepcopy(value)
    except TypeError:  # it holds an object of a C library, as libxc's functionals do
        return copy.copy(value)


def residual_and_energy(context: SCFContext) -> tuple[float, float]:
    """Of an iteration: per electron, and in eV."""
    error = np.inf if context.dens.error is None else context.dens.error
    return (float(error / (context.wfs.nvalence or 1)),
            float(context.ham.e_total_extrapolated * Ha))


def after_each_iteration(calc: Any, act: Callable[[Criteria, Any], None]) -> None:
    """``act`` gets the loop's criteria, and the context that they see."""
    if is_new(calc):
        calc.hooks['scf_step'] = lambda ctx: act(
            Criteria(calc.dft.scf_loop.convergence), ctx)
    else:
        calc.attach(lambda: act((loop := LegacyLoop(calc)).criteria, loop.context))


def watch(calc: Any, record: Callable[[float, float, bool], None]) -> None:
    """Report each iteration's residual and energy, and whether it is cut short."""
    after_each_iteration(calc, lambda criteria, ctx: record(
        *residual_and_energy(ctx), criteria.cut_short(ctx)))


def moments(calc: Any) -> tuple[float, float]:
    """The total moment, and the sum of the sizes of the atoms' moments."""
    density = calc.dft.density if is_new(calc) else calc.density
    total, local = density.calculate_magnetic_moments()
    return (float(total[2] if density.collinear else np.linalg.norm(total)),
            float(np.linalg.norm(local, axis=1).sum()))


def benchmark_structure(name: str) -> Any:
    """The atoms of a system of GPAW's own benchmark."""
    from gpaw.benchmark.systems import systems

    if name not in systems:
        raise ValueError(f"this GPAW's benchmark has no {name}: use GPAW 26.11")
    return systems[name]()


def solvated_jellium(volts: float) -> Any:
    from gpaw.extensions.electrochemistry import SJM

    return SJM({'target_potential': volts})


def implicit_water() -> Any:
    from gpaw.solvation import Solvation, get_HW14_water_kwargs

    return Solvation(**get_HW14_water_kwargs())
