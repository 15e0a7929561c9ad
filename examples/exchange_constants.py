"""The exchange constants of nickel oxide. This takes a few minutes."""

from ase.build import bulk
from gpaw import PW

from gpaw_mixers import order_energies

# Four nickel atoms allow four collinear orders: enough for two constants and a misfit.
atoms = bulk('NiO', 'rocksalt', 4.17) * (2, 2, 1)
atoms.set_initial_magnetic_moments([2, 0] * 4)

# With no list of orders, all those of the cell are taken. They share their k-points and
# the filling of their d shells. Run the script again, and it reads them from the store.
orders = order_energies(atoms, store='nio.json', xc='PBE', setups={'Ni': ':d,6.0'},
                        mode=PW(500), kpts={'size': (2, 2, 4), 'gamma': True})

# An order that did not hold would be marked here, and be left out of the fit.
print(orders)

# J1 couples nearest neighbours. J2 acts through the oxygen between two nickel atoms,
# and makes the oxide an antiferromagnet.
print(orders.exchange())
