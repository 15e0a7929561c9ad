"""The evidence for each cause of a failure."""

import math

import numpy as np

from gpaw_mixers.diagnostics import advice
from gpaw_mixers.diagnostics.finding import Finding
from gpaw_mixers.diagnostics.limits import is_steady
from gpaw_mixers.diagnostics.measures import turn_of, typical
from gpaw_mixers.diagnostics.remarks import BLOWN_UP, SEARCH, order_change, overlapping
from gpaw_mixers.system.record import Record
from gpaw_mixers.system.trend import recent, remaining, trend

SLOW = 0.1  # decades an iteration; healthy runs gain three times as much
LONG = 15.0  # angstrom of matter, from which plain mixing sloshes
# eV, per atom and in all. No pseudopotential's total energy comes near.
ABSURD_PER_ATOM, ABSURD = 1e5, 1e7
RUNAWAY = 1e9  # eV. Runs recover from a wild step or two below this.
# eV. A nearly converged density cannot change the energy by so much.
SPIKE = 10.0
# eV. An energy that moves less while the residual stays up sees no electron change its
# level: the orbitals move at almost no cost.
STILL = 1e-3
AT_REST = 1e-5    # eV^2: the eigensolver's error in a potential that hardly moves
WANDERING = 0.01  # Bohr magnetons: a total moment that moves by more has not settled
# The eigensolver's error in eV^2 over the squared residual. It is 5 to 40 where moving
# potentials keep it up, and RMM-DIIS has over this once it has lost the lowest states.
ASTRAY = 100.0
SMEARED = 0.05  # eV. With this width Auto can follow levels through the Fermi energy.
SOFT_MU = 0.15  # a plain step then takes fifteen iterations for a decade
UNSTABLE_MU = -0.1  # a soft mode's estimates scatter about zero by less
# Degrees. Spin-orbit coupling has turned a moment by the first in a run that stalls,
# and by the second in any.
SLIGHT_TURN, CLEAR_TURN = 0.1, 3.0
SOFT_ITERATIONS = 50  # about what Auto takes to follow a soft mode to its end


def overlap(trace: Record) -> Finding | None:
    if not (evidence := overlapping(trace)):
        return None
    return Finding('overlap', evidence, 'The energy can then fall without bound, and '
                   'no mixer helps. Move them apart, or check the units and the cell.')


def broken_hamiltonian(trace: Record) -> Finding | None:
    energies = trace.series('energy')
    absurd = abs(energies) > (ABSURD_PER_ATOM * len(trace.symbols) if trace.symbols
                              else ABSURD)
    if absurd[:1].any():
        return Finding('hamiltonian', f'the energy is {energies[0]:.0e} eV in the '
                       'first iteration, before any mixing', 'Check the functional, '
                       'the set-ups and the distances between the atoms.')
    lasting = recent(np.where(np.isfinite(energies), absurd, np.nan))
    if trace.blown_up:
        evidence = BLOWN_UP
    elif len(lasting) and lasting.all() or (abs(recent(energies)) > RUNAWAY).any():
        evidence = f'the energy has run away to {max(recent(energies), key=abs):.0e} eV'
    else:
        return None
    paste = advice.ours(trace)
    return Finding(
        'hamiltonian', f'{evidence}, as when a meta-GGA meets the thin density of a '
        'vacuum',
        'Auto keeps that density smooth:' if paste else
        'Try fd mode or a finer grid, less vacuum, or another functional.', paste)


def false_levels(trace: Record) -> Finding | None:
    energy, residual = trace.series('energy'), trace.series('residual')
    drops = np.minimum(energy[:-2], energy[2:]) - energy[1:-1]
    drops = drops[(drops > SPIKE) & (residual[:-2] < 1e-2)]
    if len(drops) < 2:  # one may be a wild step of the mixer
        return None
    return Finding(
        'eigensolver', f'the energy drops by {np.median(drops):.0f} eV for single '
        'iterations, so it finds false levels (ghost states)',
        'Try a finer grid, other set-ups or another eigensolver'
        + (':' if advice.adaptive(trace) else '.'), advice.adaptive(trace))


def lost_states(trace: Record) -> Finding | None:
    """RMM-DIIS finds the levels nearest to its start, and not the lowest."""
    energies = trace.series('energy')
    energies, error = energies[np.isfinite(energies)], typical(trace, 'eigensolver')
    if trace.fixed_density and len(energies) and energies[-1] > energies[0] + SPIKE:
        evidence = (f'the energy climbs by {energies[-1] - energies[0]:.0f} eV in a '
                    'fixed potential')
    elif advice.solver_name(trace) == 'rmm-diis' and error > max(
            ASTRAY * typical(trace, 'residual')**2, 100 * AT_REST):
        evidence = f'the error of RMM-DIIS stays near {error:.0e} eV²'
    else:
        return None
    paste = advice.ours(trace)
    return Finding('eigensolver', evidence + ', so it has lost the lowest states',
                   'Use these from gpaw_mixers:' if paste else
                   'Use another eigensolver.', paste)


def too_few_bands(trace: Record) -> Finding | None:
    paste, top = advice.more_bands(trace), typical(trace, 'top_occupation')
    cure = 'Calculate more bands' + (', for instance:' if paste else '.')
    if not trace.lacks_bands:
        if not (top > 0.01 and paste):
            return None
        # That is seldom all that ails a run. And an insulator needs no empty band, so a
        # full one proves little.
        return Finding('bands', f'the highest band is {top:.0%} occupied', cure,
                       advice.joined(paste, advice.ours(trace)), certain=top < 0.999)
    if advice.is_prescribed(trace):  # they have no Fermi level, and so no CBM
        cure = 'With these occupations, give a number of bands to converge:'
        paste = advice.criteria(trace, {'bands': trace.bands or 'all'})
    return Finding('bands', 'the bands to converge reach beyond those calculated', cure,
                   paste)


def lagging_eigensolver(trace: Record) -> Finding | None:
    errors, residuals = trace.series('eigensolver'), trace.series('residual')
    error, residual = typical(trace, 'eigensolver'), typical(trace, 'residual')
    line, paste = trend(errors), advice.harder_eigensolver(trace)
    cure = ('Use Adaptive from gpaw_mixers:' if paste == advice.ADAPTIVE else
            'Give it more steps:' if paste.startswith('eigensolver') else
            'Keep more bands above those that must converge' + (':' if paste else '.'))
    stays = f'its error stays near {error:.0e} eV², and ' if error > 0 else ''
    if trace.fixed_density:
        return Finding('eigensolver', stays + 'nothing is mixed', cure, paste)
    if (line is None or line.rate > 2 * SLOW
            or remaining(errors, trace.eigensolver_tolerance or 4e-8) == 0
            # Moving potentials keep its error up: then it is not the cause.
            or residual > max(min(0.02 * error**0.5, 1e-3),
                              min(trace.tolerance or 0.0, 1e-3))):
        return None
    if remaining(residuals, trace.tolerance or 1e-6) == 0:
        return Finding('eigensolver', stays + 'the density has converged', cure, paste)
    # While both errors stand still, either may hold up the other.
    mixer = advice.whole_auto(trace)
    return Finding('eigensolver', stays + "the density's is no larger than that "
                   'explains', 'The mixer may share the blame. ' * bool(mixer) + cure,
                   advice.joined(mixer, paste))


def sloshing(trace: Record) -> Finding | None:
    share = typical(trace, 'long_wave_share')
    cure = advice.better_mixer(trace) or (
        'Screen more strongly:',
        advice.joined(advice.stronger_screening(trace), advice.adaptive(trace)))
    if share > 0.3 and not typical(trace, 'magnetic') > typical(trace, 'charge'):
        mu = typical(trace, 'mu_max')
        spectrum = f', and mu_max is about {mu:.0f}' if mu > 0 else ''
        return Finding('sloshing', f'{share:.0%} of the charge residual is in long '
                       f'waves{spectrum}', *cure)
    length = (trace.cell_length or 0) if trace.extent is None else trace.extent
    if math.isnan(share) and length > LONG:
        swing = np.nan_to_num(_swing(trace))
        if swing > 1 or not _moment_range(trace) > 0.05:
            return Finding('sloshing', f'the system is {length:.0f} Å long, and the '
                           f'energy swings by {float(f"{swing:.2g}"):g} eV', *cure,
                           certain=bool(swing > 10))
    return None


def _swing(trace: Record) -> float:
    energies = recent(trace.series('energy'))
    return float(np.ptp(energies)) if len(energies) else math.nan


def _moment_range(trace: Record) -> float:
    sizes = recent(np.array([np.linalg.norm(step.moment) for step in trace.steps
                             if step.moment]))
    return float(np.ptp(sizes)) if len(sizes) else math.nan


def _stands_still(trace: Record) -> bool:
    """The energy, the total moment and the states, as far as they are known."""
    return _swing(trace) < STILL and not (
        _moment_range(trace) > WANDERING or typical(trace, 'eigensolver') > AT_REST)


def magnetic_mode(trace: Record) -> Finding | None:
    magnetic, charge = typical(trace, 'magnetic'), typical(trace, 'charge')
    fixed = advice.fixed_moment(trace)
    nearer = 'Start from moments nearer to those expected'
    adaptive = advice.adaptive(trace)
    cure = advice.better_mixer(trace) or (
        (f'{nearer}. An eigensolver that lags holds such a mode back, so try:',
         adaptive)
        if adaptive else (nearer + (', or fix the total:' if fixed else '.'), fixed))
    mu_min = typical(trace, 'mu_min')
    if magnetic > 1.2 * charge and not mu_min > 0.5:
        return Finding(
            'magnetic', f'{magnetic / (magnetic + charge):.0%} of the residual is '
            f'magnetisation, and mu_min is about {mu_min:.2f}', *cure)
    if math.isnan(magnetic) and (spread := _moment_range(trace)) > WANDERING:
        return Finding('magnetic', f'the total moment still wanders by {spread:.2f}',
                       *cure, certain=False)
    return None


def crossing(trace: Record) -> Finding | None:
    residual, paste = typical(trace, 'residual'), advice.more_smearing(trace)
    if (not residual > 1e-3 or (trace.k_points or 1) > 1 or is_steady(trace)
            or not paste or _stands_still(trace)
            or typical(trace, 'long_wave_share') > 0.3):
        return None
    cure = 'Smear the occupations more; you can lower the width afterwards'
    mixer = advice.better_mixer(trace)
    if mixer and (advice.width(trace) or 0) >= SMEARED:
        cure, paste = 'Before you smear more, which changes the physics, try', mixer[1]
    elif mixer:
        cure, paste = cure + '. Auto helps too', f'{paste}, {mixer[1]}'
    stays, gap = f'the residual stays near {residual:.0e}', typical(trace, 'least_gap')
    # Levels that trade whole electrons push each other far apart.
    if gap < 1 or gap >= 1 and typical(trace, 'mu_max') > 10:
        return Finding('crossing', f'{stays}, and the gap moves between {gap:.2f} and '
                       f'{typical(trace, "largest_gap"):.2f} eV', cure + ':', paste)
    if math.isnan(gap) and trace.k_points == 1:
        sharp = advice.width(trace) == 0
        return Finding('crossing', f'{stays}, with a single k-point'
                       + ' and no smearing' * sharp, cure + ':', paste, certain=sharp)
    return None


def soft_mode(trace: Record) -> Finding | None:
    residual, mu_min = typical(trace, 'residual'), typical(trace, 'mu_min')
    if is_steady(trace):
        return None
    if residual > 1e-4 and _stands_still(trace):
        evidence = 'the energy stands still'
    elif mu_min < (SOFT_MU if 1e-4 < residual < 1e-2 else UNSTABLE_MU):
        evidence = f'mu_min is about {mu_min:.2f}'
    else:
        return None
    return Finding(
        'soft', f'{evidence} while the residual stays near {residual:.0e}, as when an '
        "open shell's orbitals turn at no cost",
        'Smearing does not help. If the energy is all that you need, loosen the '
        "density's criterion. Otherwise Auto follows such a mode, given time:",
        advice.joined(advice.ours(trace), advice.higher_limit(trace, SOFT_ITERATIONS)))


def turning_moments(trace: Record, least: float) -> Finding | None:
    """``least`` is the turn in degrees that counts."""
    turn = typical(trace, 'turn')
    turn = turn_of(trace) if math.isnan(turn) else turn
    if not (turn > least and typical(trace, 'residual') < 1e-2):
        return None
    return Finding(
        'anisotropy', f'one has left its initial direction by {turn:.2g}°',
        'More iterations would only let it turn on, towards the easy axis. Hold the '
        'directions that you asked for:',
        advice.joined(advice.held_directions(trace), advice.ours(trace)))


def unstable_symmetry(trace: Record) -> Finding | None:
    mu_min = typical(trace, 'mu_min')
    if not (mu_min < UNSTABLE_MU and (trace.symmetries or 1) > 1) or is_steady(trace):
        return None
    return Finding(
        'symmetry', f'mu_min is about {mu_min:.2f}, with {trace.symmetries} symmetries '
        'imposed on the density', 'Let the run break them:',
        advice.joined("symmetry={'point_group': False}", advice.ours(trace)))


def collapse(trace: Record) -> Finding | None:
    if not trace.collapsed:
        return None
    return Finding('collapse', 'the run has ended in the ground state', 'Start it from '
                   "the ground state's orbitals, and check the occupations. Direct "
                   "minimisation (eigensolver 'etdm-fdpw' or 'etdm-lcao') holds a "
                   'state better.')


def lost_order(trace: Record) -> Finding | None:
    if not (change := order_change(trace)) or not change.lost:
        return None
    cure, paste = advice.better_mixer(trace) or ('Or try larger initial moments.', '')
    return Finding('order', change.description, 'That may be the true ground state, or '
                   f'a saddle point: {SEARCH} {cure}', paste)


def unknown(trace: Record) -> Finding:
    if len(trace) < 4:
        return Finding('unknown', 'there are too few iterations to tell',
                       'Let it run longer:', advice.higher_limit(trace, 20))
    evidence = 'the residual does not fall steadily'
    least, most = typical(trace, 'mu_min'), typical(trace, 'mu_max')
    if least <= most:
        evidence += f'; mu lies between about {least:.2g} and {most:.2g}'
    if paste := advice.ours(trace):
        return Finding('unknown', evidence, 'Try this, from gpaw_mixers:', paste)
    return Finding('unknown', evidence, 'Direct minimisation needs a gap.'
                   if advice.minimises_directly(trace) else
                   'Check the structure, the smearing and the initial moments.')
