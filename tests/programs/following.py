"""Relax on two ranks, split in each way, and print the last energies."""

import json
from types import SimpleNamespace

import quick_gpaw  # noqa: F401
import relaxing
from ase.io import read
from ase.optimize import BFGS
from gpaw.mpi import world

import gpaw_mixers as gm


def relaxed(system, method, split):
    atoms = relaxing.ours(system, parallel={split: 2})
    optimiser, levels = relaxing.optimiser(atoms, method), []
    if world.rank == 1:  # the other rank must still take part in that run
        optimiser.attach(lambda: levels.append((atoms.calc.get_fermi_level(),
                                                atoms.calc.results['energy'])), -1)
    assert gm.follow_forces(optimiser).run(relaxing.FMAX)
    assert len(levels) == world.rank
    relaxing.assert_exact(atoms, system)
    return atoms.get_potential_energy()


def top_of_band():
    """Each rank has one image."""
    alone = world.new_communicator([0]), world.new_communicator([1])
    band = relaxing.band(lambda system: relaxing.ours(
        system, communicator=alone[world.rank]), climb=True, parallel=True)
    # ASE 3.30 also broadcasts a dictionary, which GPAW's communicator refuses.
    band.world = SimpleNamespace(
        rank=world.rank, size=2, sum_scalar=world.sum_scalar,
        broadcast=lambda data, root: type(data) is dict or world.broadcast(data, root))
    band.images[2 - world.rank].calc = None
    optimiser = BFGS(band, logfile=None, trajectory='band.traj')
    assert gm.follow_forces(optimiser).run(relaxing.FMAX)
    world.barrier()
    marks = [bool(frame.info) for frame in read('band.traj', ':')]
    assert marks[4:8] == [False, True, True, False] and not any(marks[-4:])
    return world.max_scalar(band.images[1 + world.rank].calc.results['energy'])


found = {'domain': relaxed(relaxing.silicon(), 'BFGS', 'domain'),
         'band states': relaxed(relaxing.silicon(), 'BFGS', 'band'),
         'fd': relaxed(relaxing.water(), 'LBFGS', 'domain'), 'band': top_of_band()}
if world.rank == 0:
    print(json.dumps(found))
