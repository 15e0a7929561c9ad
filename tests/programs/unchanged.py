"""A user's script that names no mixer. It reports what it got."""

import json
import sys

import ase.parallel
import small_systems as systems
from gpaw.mpi import world

import gpaw_mixers

trace = gpaw_mixers.get_trace(systems.converge(systems.h2(), None))
if world.rank == 0:
    with open('result.json', 'w') as file:
        json.dump([trace.mixer, world.size, ase.parallel.world.size, sys.argv[1:]],
                  file)
