"""Preconditioned Krylov solves of A x = b, which stop as early as they may."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from gpaw_mixers.linalg.space import Array, Operator, single

# A solve from zero takes about 25 steps. After this many, another solver takes over.
MOST_STEPS = 100
# GMRES keeps so many vectors. In single precision, one pass gains no more than this.
KEPT, DEEPEST_FALL = 25, 3e-3
MOST_PASSES = 8


@dataclass(frozen=True)
class Equation:
    """An operator, its approximate inverse, and the product of two vectors."""

    operator: Operator
    precondition: Operator
    dot: Callable[[Array, Array], float]

    def descend(self, x: Array, residual: Array, fall: float,
                is_enough: Callable[[Array], bool]) -> bool:
        """Conjugate gradients, in place. Say whether the residual is enough.

        The error's estimate, sqrt(r M r), must also have shrunk by ``fall``.
        """
        last, goal = None, None
        for _ in range(MOST_STEPS):
            direction = self.precondition(residual)
            square = self.dot(residual, direction)
            goal = fall**2 * square if goal is None else goal
            if not square > goal and is_enough(residual):
                return True
            image = self.operator(direction)
            if last is not None:
                overlap = self.dot(last[0], image) / last[2]
                direction -= overlap * last[0]
                image -= overlap * last[1]
            if not (curvature := self.dot(direction, image)) > 0:
                break
            step = self.dot(direction, residual) / curvature
            x += step * direction
            residual -= step * image
            last = direction, image, curvature
        return False

    def minimise(self, x: Array, source: Array, fall: float, limit: float) -> bool:
        """GMRES, in place. Say whether |r| is within the limit.

        It also shrinks by ``fall``, unless it stalls. Finite differences are far from
        symmetric at the edge of a small atom's cavity, where ``descend`` breaks down.
        """
        def image(vector: Array) -> Array:
            return single(self.operator(self.precondition(vector.reshape(x.shape))))

        product = LinearOperator((x.size, x.size), image, dtype=np.float32)
        first = last = np.inf
        for _ in range(MOST_PASSES):
            residual = source - self.operator(x)
            norm = self.dot(residual, residual)**0.5
            first = norm if first == np.inf else first
            if norm <= (goal := min(limit, fall * first)) or not norm < last / 2:
                return bool(norm <= limit)
            vector, _ = gmres(product, single(residual / norm).ravel(), restart=KEPT,
                              rtol=max(0.8 * goal / norm, DEEPEST_FALL), maxiter=2)
            x += norm * self.precondition(vector.reshape(x.shape))
            last = norm
        return False
