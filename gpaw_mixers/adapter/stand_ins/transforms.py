"""Spend less on FFTW's plans. Any plan gives the same transform, to rounding.

GPAW's patient search takes as long as some thousand transforms, and saves a fifth of
each. That pays with its own eigensolver, while ours does most transforms itself. The
fine grid is transformed only a few times in an iteration.
"""

from functools import partial
from typing import Any

from gpaw_mixers.adapter.hooks.disguises import EigensolverDictionary
from gpaw_mixers.adapter.hooks.stand_ins import (
    after_making,
    limit_next_planning,
    obstacle,
    on_next_call,
)


def plan_transforms_quickly(builder: Any) -> None:
    """Call it before the builder makes anything."""
    if (builder.mode != 'pw' or obstacle(builder)
            or not isinstance(builder.params.eigensolver, EigensolverDictionary)):
        return
    from gpaw.fftw import ESTIMATE, MEASURE

    limit_next_planning(builder.fine_grid, ESTIMATE)
    on_next_call(builder, 'create_poisson_solver',
                 partial(_plan_vacuum_level_quickly, builder))
    # Exact exchange needs the best plan, and spinors have none.
    if builder.ncomponents < 4 and not builder.xc.exx_fraction:
        on_next_call(builder, 'create_hamiltonian_operator', partial(
            after_making, builder.wf_grid, 'new',
            partial(limit_next_planning, flags=MEASURE)))


def _plan_vacuum_level_quickly(builder: Any) -> None:
    """GPAW reads it off one transform, on a grid of its own."""
    from gpaw.fftw import ESTIMATE

    after_making(builder.electrostatic_potential_desc, 'minimal_uniform_grid',
                 partial(limit_next_planning, flags=ESTIMATE))
