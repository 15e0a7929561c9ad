"""An exchange operator V of low rank that is exact on the bands psi.

With W = V psi, and Q = 1 - |psi><psi|S the projector on all that is S-orthogonal to
the bands,

    V_compressed = V - Q^H (V - level) Q.

That needs W alone. As in Lin's adaptively compressed exchange (J. Chem. Theory Comput.
12, 2242, 2016), self-consistent states of the compressed operator are those of V.
Unlike his, this form is linear in W and needs no definite operator, so it can be mixed.
"""

from functools import partial

from gpaw_mixers.eigensolver.space import StateSpace
from gpaw_mixers.linalg.space import Array, Operator, single


def products(space: StateSpace, vectors: Array, states: Array) -> Array:
    """Of this rank's vectors with the states of all ranks."""
    return space.total(space.overlaps(vectors, states))


class Compressed:
    """The operator level + |halves><duals| + |duals><halves|; the duals are S psi."""

    def __init__(self, space: StateSpace, states: Array, duals: Array, images: Array,
                 level: float) -> None:
        self.space, self.duals, self.level = space, duals, level
        self.halves = images - level * states
        matrix = space.gathered(products(space, self.halves, states))
        # A mixed W is Hermitian only to first order in the change of the states.
        space.add(self.halves, (matrix.conj().T - 3 * matrix)[space.own] / 4, duals)

    def __call__(self, vectors: Array) -> Array:
        return self._apply(self.duals, self.halves, vectors)

    def in_both_precisions(self) -> Operator:
        """The same operator, with copies for vectors in single precision."""
        rounded = partial(self._apply, single(self.duals), single(self.halves))
        return lambda vectors: (self if vectors.dtype == self.duals.dtype
                                else rounded)(vectors)

    def _apply(self, duals: Array, halves: Array, vectors: Array) -> Array:
        result = self.level * vectors
        self.space.add(result, products(self.space, vectors, duals), halves)
        self.space.add(result, products(self.space, vectors, halves), duals)
        return result
