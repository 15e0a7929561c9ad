"""What a mixer takes along from one geometry to the next."""

from gpaw_mixers.linalg.memory import affordable_share
from gpaw_mixers.methods.recycling import Recycling
from gpaw_mixers.response.screening import Report
from gpaw_mixers.scf import extrapolation
from gpaw_mixers.scf.extrapolation import Extrapolation
from gpaw_mixers.system.layout import Layout


class Carried:
    """It takes no more memory than a history of ``history`` pairs."""

    def __init__(self, history: int) -> None:
        self.geometries, self.pairs = min(history, extrapolation.GEOMETRIES), history
        self.extrapolation = Extrapolation()
        self.recycling = Recycling(history // 2 + 1)

    def move(self, old: Layout, new: Layout, report: Report) -> None:
        # A pair in single precision is as large as one density.
        size = 8 * new.space.size
        held = len(self.extrapolation.snapshots) + len(self.recycling.old)
        wanted = self.geometries + self.pairs
        room = int(wanted * affordable_share(wanted * size, held * size,
                                             new.geometry.decomposition.world))
        geometries = min(room, self.geometries)
        if room < wanted:
            report(f'memory is short: the mixer carries {geometries} densities and '
                   f'{room - geometries} pairs, not {self.geometries} and {self.pairs}')
        carried = new.carrier(old)
        self.extrapolation.leave(old, geometries, report)
        self.extrapolation.transport(carried)
        self.recycling.end_run(
            room - geometries,
            lambda vector: carried(vector.reshape(-1, old.width)).ravel())
