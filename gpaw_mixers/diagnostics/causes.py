"""The evidence for each cause of a failure."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.diagnostics import advice
from gpaw_mixers.diagnostics.remarks import SEARCH, order_change
from gpaw_mixers.scf.record import Record
from gpaw_mixers.scf.trend import recent, remaining, trend
from gpaw_mixers.support.tables import printable

SLOW = 0.1  # decades an iteration; healthy runs gain three times as much
LONG = 15.0  # angstrom of matter, from which plain mixing sloshes
# eV, per atom and in all. No pseudopotential's total energy comes near.
ABSURD_PER_ATOM, ABSURD = 1e5, 1e7
# eV. A nearly converged density cannot change the energy by so much.
SPIKE = 10.0

TITLES = {'sloshing': 'charge sloshing',
          'magnetic': 'a soft or unstable magnetic mode',
          'crossing': 'levels crossing at the Fermi energy',
          'eigensolver': 'the eigensolver limits the convergence',
          'bands': 'too few bands',
          'hamiltonian': 'the Hamiltonian is broken',
          'slow': 'slow but steady',
          'cap': 'the run was cut short',
          'order': 'the initial magnetic order was lost',
          'unknown': 'no clear cause'}


@dataclass(frozen=True)
class Finding:
    cause: str     # a key of TITLES
    evidence: str
    advice: str
    paste: str = ''        # an argument for GPAW(...)
    certain: bool = True   # False where the evidence is thin

    def __str__(self) -> str:
        title = TITLES[self.cause]
        if not self.certain:
            title = f'Perhaps {title} (the evidence is thin)'
        text = f'{title[0].upper()}{title[1:]}: {self.evidence}. {self.advice}'
        return textwrap.fill(text, 79) + (
            f'\n    {printable(self.paste)}' if self.paste else '')


def _typical(trace: Record, name: str) -> float:
    """The recent median, or NaN, with which every comparison is false."""
    values = recent(trace.series(name))
    return float(np.median(values)) if len(values) else math.nan


def broken_hamiltonian(trace: Record) -> Finding | None:
    first = trace.steps[0].energy if trace.steps else None
    limit = ABSURD_PER_ATOM * len(trace.symbols) if trace.symbols else ABSURD
    if first is None or abs(first) < limit:
        return None
    return Finding('hamiltonian', f'the energy is {first:.0e} eV in the first '
                   'iteration, before any mixing', 'Check the functional, the set-ups '
                   'and the distances between the atoms.')


def false_levels(trace: Record) -> Finding | None:
    energy, residual = trace.series('energy'), trace.series('residual')
    drops = np.minimum(energy[:-2], energy[2:]) - energy[1:-1]
    drops = drops[(drops > SPIKE) & (residual[:-2] < 1e-2)]
    if len(drops) < 2:  # one may be a wild step of the mixer
        return None
    return Finding(
        'eigensolver', f'the energy drops by {np.median(drops):.0f} eV for single '
        'iterations, so it finds false levels (ghost states)',
        'Try another eigensolver, a finer grid or other set-ups.')


def too_few_bands(trace: Record) -> Finding | None:
    if trace.lacks_bands:
        evidence = 'the bands to converge reach beyond those calculated'
    elif (top := _typical(trace, 'top_occupation')) > 0.01:
        evidence = f'the highest band is {top:.0%} occupied'
    else:
        return None
    # An insulator needs no empty band, so a full one proves little.
    full = not trace.lacks_bands and _typical(trace, 'top_occupation') > 0.999
    return Finding('bands', evidence, 'Calculate more bands, for instance:',
                   advice.more_bands(trace), certain=not full)


def lagging_eigensolver(trace: Record) -> Finding | None:
    errors, residuals = trace.series('eigensolver'), trace.series('residual')
    error, residual = _typical(trace, 'eigensolver'), _typical(trace, 'residual')
    line, paste = trend(errors), advice.harder_eigensolver(trace)
    cure = 'Keep a few bands above those that must converge' + (
        ':' if paste.startswith('nbands') else ', and give it more steps:')
    stays = f'its error stays near {error:.0e} eV², and ' if error > 0 else ''
    if trace.fixed_density:
        return Finding('eigensolver', stays + 'nothing is mixed', cure, paste)
    if (line is None or line.rate > 2 * SLOW
            or remaining(errors, trace.eigensolver_tolerance or 4e-8) == 0
            # Moving potentials keep its error up: then it is not the cause.
            or residual > max(min(0.02 * error**0.5, 1e-3), trace.tolerance or 0.0)):
        return None
    if remaining(residuals, trace.tolerance or 1e-6) == 0:
        return Finding('eigensolver', stays + 'the density has converged', cure, paste)
    # While both errors stand still, either may hold up the other.
    mixer = advice.better_mixer(trace)
    return Finding('eigensolver', stays + "the density's is no larger than that "
                   'explains', 'The mixer may share the blame. ' * bool(mixer) + cure,
                   f'{paste}, {mixer[1]}' if mixer else paste)


def sloshing(trace: Record) -> Finding | None:
    share = _typical(trace, 'long_wave_share')
    cure = advice.better_mixer(trace) or (
        'Screen more strongly:', advice.stronger_screening(trace))
    if share > 0.3 and not _typical(trace, 'magnetic') > _typical(trace, 'charge'):
        spectrum = trace.spectrum()
        return Finding('sloshing', f'{share:.0%} of the charge residual is in long '
                       'waves' + (f', and mu_max is about {spectrum[1]:.0f}'
                                  if spectrum else ''), *cure)
    length = (trace.cell_length or 0) if trace.extent is None else trace.extent
    if math.isnan(share) and length > LONG:
        energies = recent(trace.series('energy'))
        swing = np.ptp(energies) if len(energies) else 0.0
        if swing > 1 or not _moment_range(trace) > 0.05:
            return Finding('sloshing', f'the system is {length:.0f} Å long, and the '
                           f'energy swings by {float(f"{swing:.2g}"):g} eV', *cure,
                           certain=bool(swing > 10))
    return None


def _moment_range(trace: Record) -> float:
    sizes = recent(np.array([np.linalg.norm(step.moment) for step in trace.steps
                             if step.moment]))
    return float(np.ptp(sizes)) if len(sizes) else math.nan


def magnetic_mode(trace: Record) -> Finding | None:
    magnetic, charge = _typical(trace, 'magnetic'), _typical(trace, 'charge')
    fixed = advice.fixed_moment(trace)
    cure = advice.better_mixer(trace) or (
        'Start from moments nearer to those expected'
        + (', or fix the total:' if fixed else '.'), fixed)
    mu_min = _typical(trace, 'mu_min')
    if magnetic > 1.2 * charge and not mu_min > 0.5:
        return Finding(
            'magnetic', f'{magnetic / (magnetic + charge):.0%} of the residual is '
            f'magnetisation, and mu_min is about {mu_min:.2f}', *cure)
    if math.isnan(magnetic) and (spread := _moment_range(trace)) > 0.01:
        return Finding('magnetic', f'the total moment still wanders by {spread:.2f}',
                       *cure, certain=False)
    return None


def crossing(trace: Record) -> Finding | None:
    residual, paste = _typical(trace, 'residual'), advice.more_smearing(trace)
    if (not residual > 1e-3 or (trace.k_points or 1) > 1 or steady(trace) or not paste
            or _typical(trace, 'long_wave_share') > 0.3):
        return None
    cure = 'Smear the occupations more; you can lower the width afterwards'
    if mixer := advice.better_mixer(trace):
        cure, paste = cure + '. Auto helps too', f'{paste}, {mixer[1]}'
    stays, gaps = f'the residual stays near {residual:.0e}', recent(trace.series('gap'))
    # Levels that trade whole electrons push each other far apart.
    if len(gaps) and (gaps.min() < 1 or _typical(trace, 'mu_max') > 10):
        return Finding('crossing', f'{stays}, and the gap moves between '
                       f'{gaps.min():.2f} and {gaps.max():.2f} eV', cure + ':', paste)
    if not len(gaps) and trace.k_points == 1:
        sharp = advice.width(trace) == 0
        return Finding('crossing', f'{stays}, with a single k-point'
                       + ' and no smearing' * sharp, cure + ':', paste, certain=sharp)
    return None


def steady(trace: Record) -> Finding | None:
    forecast = trace.forecast()
    if forecast is None or forecast > 2000:
        return None
    return Finding('slow', f'at this rate it needs about {forecast} more iterations',
                   'Raise the limit:', advice.higher_limit(trace, forecast),
                   certain=len(trace) >= 8)


def lost_order(trace: Record) -> Finding | None:
    if not (change := order_change(trace)) or not change.lost:
        return None
    cure, paste = advice.better_mixer(trace) or ('Or try larger initial moments.', '')
    return Finding('order', change.description, 'That may be the true ground state, or '
                   f'a saddle point: {SEARCH} {cure}', paste)


def capped(trace: Record) -> Finding | None:
    if trace.iteration_cap is None or trace.iterations < trace.iteration_cap:
        return None
    return Finding('cap', f"the criterion 'maximum iterations' ended it after "
                   f'{trace.iteration_cap}, and GPAW calls that converged',
                   'Take it out of convergence, or raise it.')


def unknown(trace: Record) -> Finding:
    if len(trace) < 4:
        return Finding('unknown', 'there are too few iterations to tell',
                       'Let it run longer.')
    evidence = 'the residual does not fall steadily'
    if spectrum := trace.spectrum():
        evidence += '; mu lies between about {:.2g} and {:.2g}'.format(*spectrum)
    if mixer := advice.better_mixer(trace):
        return Finding('unknown', evidence, 'Try this, from gpaw_mixers:', mixer[1])
    return Finding('unknown', evidence,
                   'Check the structure, the smearing and the initial moments.')
