"""The mixer that GPAW's new calculator drives."""

import weakref
from typing import Any

from gpaw_mixers.adapter.layout import Layout
from gpaw_mixers.adapter.new_host import NewHost
from gpaw_mixers.adapter.runtime import Runtime
from gpaw_mixers.core.space import Array


class NewMixer:
    def __init__(self, runtime: Runtime, layout: Layout) -> None:
        self.runtime = runtime
        runtime.place(layout)
        self._density: Any = lambda: None

    def __str__(self) -> str:
        return f'density mixing:\n  {self.runtime.description}\n'

    def reset(self) -> None:
        self.runtime.reset()

    def mix(self, density: Any) -> float:
        self._density = weakref.ref(density)
        return self.runtime.mix(NewHost(density))

    def move(self, relpos_ac: Array, atomdist: Any) -> None:
        old = self.runtime.layout
        self.runtime.place(Layout(old.desc, old.setups, relpos_ac, atomdist,
                                  old.ranks.world, old.components))
        # GPAW calculates the new potential next, so this is the moment.
        density = self._density()
        if density is not None:
            self.runtime.extrapolate(NewHost(density))
