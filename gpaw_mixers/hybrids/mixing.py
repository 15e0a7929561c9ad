"""The exchange operator of one k-point and spin, from one SCF iteration to the next.

An iteration's states follow from an input density n_i and an input operator V_i, and
give the outputs n'_i and V'_i. If the mixer combines the densities with weights a_i,
the next operator must be sum_i a_i V'_i. Then its history describes one map, and the
density and the exchange converge together, with one build in each iteration.
"""

from dataclasses import dataclass

import numpy as np

from gpaw_mixers.eigensolver.space import StateSpace
from gpaw_mixers.hybrids.compression import Compressed, products
from gpaw_mixers.hybrids.sketch import Sketch
from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.support.scales import OCCUPIED


class Difference:
    """The difference of two operators, on the states of an earlier iteration.

    It is small, so single precision serves, and so do the old states for the new ones.
    """

    def __init__(self, space: StateSpace, images: Array) -> None:
        self.space, self.images = space, single(images)
        self.from_old = np.eye(sum(space.counts))  # makes the current states of those

    def on_current_states(self, factor: float) -> Array:
        return self.space.combined(factor * self.from_old[self.space.own], self.images)


@dataclass
class Output:
    """A build: psi, S psi and V' psi of this rank's bands."""

    states: Array
    duals: Array
    images: Array
    level: float


class ExchangeMixing:
    """The history of builds, which keeps ``most`` differences of successive ones."""

    def __init__(self, space: StateSpace, states: Array, most: int) -> None:
        self.space, self.most = space, most
        self.sketch = Sketch(space, states)
        self.output: Output | None = None        # until it has been mixed
        self.operator: Compressed | None = None  # the input
        self.changes: list[Difference] = []      # V'_i - V'_(i-1), oldest first
        self.offset: Difference | None = None    # the newest output less the input

    def take_output(self, states: Array, duals: Array, images: Array,
                    occupations: Array) -> Array:
        """Take psi, S psi and V' psi of this rank's bands, and all bands' occupations.

        Return the |R|^2 that V' adds to each state; zero if there was no input.
        """
        self.sketch.take_output(states, occupations)
        self.output = output = Output(states, duals, images,
                                      self._level(states, images, occupations))
        if self.operator is None:
            return np.zeros(len(states))
        residuals = images - self.operator(states)
        squares = self._squares(residuals, output, occupations)
        from_last = self.space.gathered(products(self.space, states,
                                                 self.operator.duals))
        for each in [*self.changes, *filter(None, [self.offset])]:
            each.from_old = from_last @ each.from_old
        if self.offset is not None:
            residuals -= self.offset.on_current_states(1.0)
        self.changes = [*self.changes, Difference(self.space, residuals)][-self.most:]
        self.operator = self.offset = None
        return squares

    def mix(self, weights: Array) -> Array:
        """Set the input from the weights of the last outputs, the newest last.

        Return <psi|V' - V|psi> of this rank's bands.
        """
        space, output, self.output = self.space, self.output, None
        assert output is not None
        # The oldest output that is kept stands in for those before it.
        shares = np.cumsum(weights)[-len(self.changes) - 1:]
        self.sketch.mix(np.diff(shares, prepend=0.0))
        del self.changes[:len(self.changes) + 1 - len(shares)]
        offset = np.zeros_like(output.images)
        for change, share in zip(self.changes, shares[:-1], strict=True):
            offset += change.on_current_states(share)
        self.offset = Difference(space, offset)
        self.operator = Compressed(space, output.states, output.duals,
                                   output.images - offset, output.level)
        return space.total(space.dots(output.states, offset))

    def _squares(self, residuals: Array, output: Output, occupations: Array) -> Array:
        """A rotation among equally filled bands changes nothing, and is left out."""
        space, outside = self.space, residuals.copy()
        inside = products(space, residuals, output.states)
        space.add(outside, -inside, output.duals)
        contrast = abs(occupations[space.own, None] - occupations)
        return np.asarray(space.total(space.dots(outside, outside))
                          + (contrast * abs(inside)**2).sum(axis=1))

    def _level(self, states: Array, images: Array, occupations: Array) -> float:
        """The exchange energy of levels above the bands: that of the weakest empty one.

        With zero they would seem too high by an electronvolt, and a level that the
        bands have missed would stay hidden.
        """
        space = self.space
        energies = space.gathered(space.total(space.dots(states, images)))
        empty = energies[abs(occupations) < OCCUPIED]
        return float(empty.max()) if len(empty) else 0.0
