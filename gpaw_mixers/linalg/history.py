"""A ring of secant pairs and their inner products."""

import numpy as np
from scipy.linalg.blas import dgemv

from gpaw_mixers.linalg.space import Array, Space

ROUNDING = 1e-14


class History:
    """The last differences of inputs (dX) and of residuals (dF).

    The small arrays are handed out oldest first. ``x`` and ``f`` are the
    newest point: they are kept by reference and must not be changed.
    """

    def __init__(self, space: Space, limit: int) -> None:
        self.space = space
        self.limit = limit
        self._dx = np.empty((limit, space.size))
        self._df = np.empty((limit, space.size))
        self._xx, self._xf, self._ff = np.zeros((3, limit, limit))
        self._x_f, self._f_f = np.zeros((2, limit))
        self._slots: list[int] = []
        self._filled = 0
        self.started = False
        # Without the products of dX, a push takes one pass and not four.
        self.tracks_inputs = True
        self.x = self.f = self._dual_f = np.empty(0)
        self.f2 = 0.0

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def xx(self) -> Array:
        """<dX_i, dX_j>"""
        return self._xx[np.ix_(self._slots, self._slots)]

    @property
    def xf(self) -> Array:
        """<dX_i, dF_j>"""
        return self._xf[np.ix_(self._slots, self._slots)]

    @property
    def ff(self) -> Array:
        """<dF_i, dF_j>"""
        return self._ff[np.ix_(self._slots, self._slots)]

    @property
    def x_f(self) -> Array:
        """<dX_i, f>"""
        return self._x_f[self._slots]

    @property
    def f_f(self) -> Array:
        """<dF_i, f>"""
        return self._f_f[self._slots]

    @property
    def previous_f2(self) -> float:
        """<f, f> at the other end of the newest pair."""
        slot = self._slots[-1]
        return float(self.f2 - 2 * self._f_f[slot] + self._ff[slot, slot])

    def newest(self) -> tuple[Array, Array]:
        return self._dx[self._slots[-1]], self._df[self._slots[-1]]

    def push(self, x: Array, f: Array, link: bool = True) -> None:
        """Move to a new point; with ``link``, store the pair that leads to it."""
        slot = self._store_pair(x, f) if link and self.started else None
        self.x, self.f, self.started = x, f, True
        old_dual_f, self._dual_f = self._dual_f, self.space.dual(f)
        n = self._filled
        dx, df = self._dx[:n], self._df[:n]

        # One reduction serves all products; the last column holds scalars.
        parts = np.zeros((4, n + 1))
        parts[0, :n] = df @ self._dual_f
        if self.tracks_inputs:
            parts[1, :n] = dx @ self._dual_f
        parts[0, n] = f @ self._dual_f
        if slot is not None:
            parts[1, n] = df[slot] @ old_dual_f
        del old_dual_f
        if slot is not None and self.tracks_inputs:
            dual_dx = self.space.dual(dx[slot])
            parts[2, :n] = df @ dual_dx
            parts[3, :n] = dx @ dual_dx
        parts = self.space.total(parts)
        f_f, x_f, f_dx, x_dx = parts[:, :n]
        self.f2 = max(float(parts[0, n]), 0.0)

        if slot is not None:
            # <v, dF> = <v, f> - <v, previous f> saves two passes over the ring.
            self._f_f[slot] = parts[1, n]
            self._ff[slot, :n] = self._ff[:n, slot] = f_f - self._f_f[:n]
            self._xf[:n, slot] = x_f - self._x_f[:n]
            self._xf[slot, :n] = f_dx
            self._xx[slot, :n] = self._xx[:n, slot] = x_dx
            if self._ff[slot, slot] <= ROUNDING**2 * self.f2:
                # Equal residuals say nothing of the inverse Jacobian.
                self._df[slot] = 0.0
                self._ff[slot] = self._ff[:, slot] = self._xf[:, slot] = 0.0
                f_f[slot] = 0.0
        self._f_f[:n], self._x_f[:n] = f_f, x_f

    def _store_pair(self, x: Array, f: Array) -> int:
        if len(self) == self.limit:
            self.keep(self.limit - 1)
        slot = min(set(range(len(self) + 1)) - set(self._slots))
        self._slots.append(slot)
        self._filled = max(self._filled, slot + 1)
        np.subtract(x, self.x, out=self._dx[slot])
        np.subtract(f, self.f, out=self._df[slot])
        return slot

    def retract(self) -> None:
        """Forget the newest pair and return to the point before it."""
        slot = self._slots[-1]
        self.f2 = self.previous_f2
        self.x = self.x - self._dx[slot]
        self.f = self.f - self._df[slot]
        self._dual_f = self.space.dual(self.f)
        self._f_f -= self._ff[:, slot]
        self._x_f -= self._xf[:, slot]
        self._slots.pop()

    def keep(self, count: int) -> None:
        """Forget all but the newest ``count`` pairs."""
        del self._slots[:max(len(self) - count, 0)]
        self._filled = max(self._slots, default=-1) + 1

    def input_at(self, c: Array) -> Array:
        """x - dX c"""
        return self._subtract(self.x, self._dx, c)

    def residual_at(self, c: Array) -> Array:
        """f - dF c"""
        return self._subtract(self.f, self._df, c)

    def add_input(self, c: Array, vector: Array, factor: float) -> Array:
        """factor vector + x - dX c, in the vector's own memory."""
        if self._filled and vector.size:
            vector = dgemv(-1.0, self._dx[:self._filled].T, self._by_slot(c), factor,
                           vector, overwrite_y=True)
        else:
            vector *= factor
        vector += self.x
        return vector

    def _by_slot(self, c: Array) -> Array:
        by_slot = np.zeros(self._filled)
        by_slot[self._slots] = c
        return by_slot

    def _subtract(self, point: Array, rows: Array, c: Array) -> Array:
        result = self._by_slot(-c) @ rows[:self._filled]
        result += point
        return result
