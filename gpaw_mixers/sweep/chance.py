"""The random choices of one calculation."""

from typing import Any

import numpy as np


class Chance:
    """A seeded source of choices. Its numbers are rounded, for short scripts."""

    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def happens(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def one_of(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def weighted(self, weights: dict[Any, float]) -> Any:
        shares = np.array(list(weights.values()), float)
        return list(weights)[self.rng.choice(len(shares), p=shares / shares.sum())]

    def between(self, low: float, high: float) -> float:
        return round(float(self.rng.uniform(low, high)), 3)

    def direction(self) -> Any:
        vector = self.rng.normal(size=3)
        return vector / np.linalg.norm(vector)
