"""Making and watching a calculation, with either of GPAW's calculators."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.criteria import is_cut_short, legacy_context
from gpaw_mixers.adapter.patching import gpaws_own_defaults
from gpaw_mixers.adapter.recording import is_new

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
    if comm is not None and not hasattr(comm, 'rank'):
        raise TypeError('communicator must be a communicator, such as '
                        f'gpaw.mpi.world.new_communicator(ranks), not {comm!r}')
    return world() if comm is None else comm


def on_first_rank(function: Callable[[], Any], comm: Any) -> Any:
    """Call on one rank, and give all ranks its result or its error."""
    from gpaw.mpi import broadcast

    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = function(), None
        except Exception as error:
            outcome = None, error
    result, failure = broadcast(outcome, 0, comm=comm)
    if failure is not None:
        raise failure
    return result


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


def set_parameter(params: Any, key: str, value: Any) -> None:
    """Of the new calculator, so that ``calc.new()`` and the next file have it too."""
    setattr(params, key, value)
    if key not in params._non_defaults:
        params._non_defaults.append(key)


def residual_and_energy(density: Any, hamiltonian: Any, wfs: Any
                        ) -> tuple[float, float]:
    """Of an iteration: per electron, and in eV."""
    error = np.inf if density.error is None else density.error
    return (float(error / (wfs.nvalence or 1)),
            float(hamiltonian.e_total_extrapolated * Ha))


def watch(calc: Any, record: Callable[[float, float, bool], None]) -> None:
    """Report each iteration's residual and energy, and whether it is cut short."""
    def step(criteria: dict[str, Any], ctx: Any) -> None:
        record(*residual_and_energy(ctx.dens, ctx.ham, ctx.wfs),
               is_cut_short(criteria, ctx))

    if is_new(calc):
        calc.hooks['scf_step'] = lambda ctx: step(calc.dft.scf_loop.convergence, ctx)
    else:
        calc.attach(lambda: step(calc.scf.criteria, legacy_context(calc)))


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
