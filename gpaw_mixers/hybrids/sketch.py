"""One vector that stands for the occupied states, in the mixer's least squares.

The exchange operator is linear in P = sum_n f_n |psi_n><psi_n|. Many changes of P
hardly show in the density, so weights that follow the density alone leave them to
converge slowly. P phi shows them, for a fixed sum phi of the first states, and does not
depend on how equally filled states are mixed.
"""

import numpy as np

from gpaw_mixers.eigensolver.space import StateSpace
from gpaw_mixers.linalg.space import Array


class Sketch:
    """The P phi of the outputs, and of the operator that is mixed from them."""

    def __init__(self, space: StateSpace, states: Array) -> None:
        self.space = space
        self.reference = space.over_bands(states.sum(axis=0, keepdims=True))
        self.outputs: list[Array] = []
        self.input: Array | None = None

    def of(self, states: Array, occupations: Array) -> Array:
        """P phi, the same on all band ranks. ``occupations`` are those of all bands."""
        space = self.space
        parts = space.total(space.own_overlaps(self.reference, states))
        return space.over_bands((occupations[space.own] * parts) @ states)[0]

    def take_output(self, states: Array, occupations: Array) -> None:
        self.outputs.append(self.of(states, occupations))

    def mix(self, weights: Array) -> None:
        del self.outputs[:-len(weights)]
        self.input = weights @ np.array(self.outputs)

    def input_and_residual(self, states: Array, occupations: Array) -> Array:
        """Real rows, whose squares summed over all ranks are those of the functions."""
        output = self.of(states, occupations)
        start = output if self.input is None else self.input
        return np.asarray(np.array([start, output - start]).view(float)
                          * np.sqrt(self.space.weight / self.space.band.size))
