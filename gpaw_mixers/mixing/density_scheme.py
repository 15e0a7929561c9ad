"""Mix densities: which method gets the charge and which the spin, in what metric."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.parallel import DistributedSpace
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.base import Method
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.screening.base import Screening
from gpaw_mixers.screening.shell import open_shell
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout, spin_transform

METRIC_WIDTH = 0.015  # hartree, as in GPAW's own metric
# A method that needs no products of its inputs still owes the trace a spectrum. That
# is estimated from every eleventh grid point.
SAMPLING = 11


def _shell_metric(layout: Layout) -> Any:
    """On the atomic matrices: the sum of the open shells' squared occupations."""
    occupations = layout.per_atom([
        np.kron(shell.projector, shell.projector) if (shell := open_shell(kind))
        else np.empty((0, kind.sphere.size)) for kind in layout.own_species])
    return occupations.T @ occupations


class DensitySpace(DistributedSpace):
    """Rows of compensated densities; the first few have the long-wave metric."""

    def __init__(self, layout: Layout, weights: Array, long_wave_rows: int,
                 metric_weight: float | None, shell_weight: float = 0.0) -> None:
        super().__init__(len(weights) * layout.width, layout.geometry.decomposition)
        self.layout = layout
        self.weights = weights
        self.shell_metric = (shell_weight * _shell_metric(layout) if shell_weight
                             else None)
        self.long_wave_rows = long_wave_rows if metric_weight else 0
        if metric_weight and long_wave_rows:
            # (weight + G^2/2) / (width + G^2/2) - 1
            waves = layout.waves
            self.excess = (waves.taper * (metric_weight - METRIC_WIDTH)
                           / (METRIC_WIDTH + waves.g2 / 2))

    def dual(self, vector: Array) -> Array:
        layout = self.layout
        n_sR = layout.compensated(vector.reshape(-1, layout.width))
        for n_R in n_sR[:self.long_wave_rows]:
            n_R += layout.waves.filter(n_R, self.excess)
        rows = layout.adjoint(n_sR)
        if self.shell_metric is not None:
            matrices = vector.reshape(-1, layout.width)[:, layout.points:]
            rows[:, layout.points:] += matrices @ self.shell_metric
        if (self.weights != 1).any():
            rows *= self.weights[:, None]
        return rows.ravel()


class WithOrbitals(DistributedSpace):
    """A density, followed by so many entries of a sketch of the occupied states."""

    def __init__(self, densities: DensitySpace, entries: int, weight: float) -> None:
        split = densities.decomposition
        super().__init__(densities.size + entries, split)
        # A sum over ranks takes the mean of a density's copies, and a sketch has none.
        self.weight = weight * split.world.size / split.domain.size
        self.densities = densities

    def dual(self, vector: Array) -> Array:
        density, sketch = np.split(vector, [self.densities.size])
        return np.concatenate([self.densities.dual(density), self.weight * sketch])


@dataclass
class Part:
    """Some rows of the density, and the method that mixes them."""

    rows: slice
    method: Method
    scales: Array  # of each row, relative to the method's own step
    screened: bool


class DensityScheme:
    """The mixing of the density in one SCF run."""

    def __init__(self, plan: Plan, layout: Layout, screening: Screening | None,
                 host: Host) -> None:
        self.layout = layout
        self.screening = screening
        n = layout.components
        self.spin = spin = plan.spin if n > 1 else 'transform'
        weights, scales = plan.weights_and_scales(np.arange(n) > 0)
        ends = {'separate': [1, n], 'channels': [1, 2], 'sum2': [1]}.get(spin, [n])
        if spin == 'sum':
            weights[1:] = 0.0
        orbitals = host.orbitals() if plan.follows_orbitals and ends == [n] else None
        self.with_orbitals = orbitals is not None
        self.parts = []
        for start, end in zip([0, *ends], ends, strict=False):
            rows = slice(start, end)
            charged = start == 0 or spin == 'channels'
            space = DensitySpace(layout, weights[rows],
                                 n if spin == 'together' else int(charged),
                                 plan.metric_weight,
                                 plan.follows_orbitals * plan.tuning.step.shell_weight)
            method = plan.start(space if orbitals is None else WithOrbitals(
                space, orbitals.shape[1], plan.tuning.step.shell_weight), not charged)
            if not method.needs_input_products:
                method.history.tracks_inputs = False
                size = (end - start) * len(range(0, layout.points, SAMPLING))
                method.spectral_history = History(
                    DistributedSpace(size, space.decomposition), method.history.limit)
            self.parts.append(Part(rows, method, scales[rows], charged))

    @property
    def methods(self) -> list[Method]:
        return [part.method for part in self.parts]

    def precondition(self, part: Part, vector: Array) -> Array:
        rows = vector.reshape(-1, self.layout.width)
        if part.screened and self.screening is not None:
            return self.screening.apply(rows, part.scales).ravel()
        if (part.scales == 1).all():
            return vector
        return (part.scales[:, None] * rows).ravel()

    def step(self, x: Array, f: Array, host: Host) -> Array:
        if self.spin == 'channels':
            x, f = spin_transform(x.copy(), 0.5), spin_transform(f.copy(), 0.5)
        for part in self.parts:
            if not part.method.needs_input_products:
                sample = np.s_[part.rows, :self.layout.points:SAMPLING]
                part.method.spectral_history.push(x[sample].flatten(),
                                                  f[sample].flatten())
        blocks = [self._step_of(part, x[part.rows].ravel(), f[part.rows].ravel(), host)
                  for part in self.parts]
        if self.spin == 'sum2':
            blocks.append((x[1:] + f[1:]).ravel())
        proposal = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        proposal = proposal.reshape(x.shape)
        if self.spin == 'sum':
            smooth = np.s_[1:, :self.layout.points]
            proposal[smooth] = x[smooth] + f[smooth]
        if self.spin == 'channels':
            spin_transform(proposal, 1.0)
        return proposal

    def _step_of(self, part: Part, x: Array, f: Array, host: Host) -> Array:
        precondition = partial(self.precondition, part)
        if not self.with_orbitals or (orbitals := host.orbitals()) is None:
            return part.method.step(x, f, precondition)
        # The sketch shapes the weights alone: the eigensolver mixes the operator.
        return part.method.step(
            np.append(x, orbitals[0]), np.append(f, orbitals[1]),
            lambda vector: np.append(precondition(vector[:len(x)]), vector[len(x):])
        )[:len(x)]

    def finish(self, host: Host) -> float:
        """The host has its new density. Return any error beyond the density's."""
        return 0.0
