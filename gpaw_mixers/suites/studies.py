"""High cutoffs, meta-GGAs and lcao mode. Nothing may be tuned on these systems."""

from typing import Any

from ase.build import bulk, fcc111, molecule, mx2

from gpaw_mixers.suites.building import Suite, plane_waves, real_space, shaken

R2SCAN = 'MGGA_X_R2SCAN+MGGA_C_R2SCAN'
LCAO: dict[str, Any] = {'mode': 'lcao', 'basis': 'dzp', 'xc': 'PBE'}

HIGH_CUTOFF: Suite = {
    'zno_800': lambda: plane_waves(
        shaken(bulk('ZnO', 'wurtzite', a=3.25, c=5.2, u=0.38), 0.02), 800,
        kpts=(3, 3, 2)),
    'cobalt_800': lambda: plane_waves(bulk('Co'), 800, kpts=(7, 7, 4), moments=1.7),
    'wse2_800': lambda: plane_waves(mx2('WSe2', a=3.3, thickness=3.35, vacuum=4), 800,
                                    kpts=(4, 4, 1)),
}

META_GGA: Suite = {
    'gap_r2scan': lambda: plane_waves(shaken(bulk('GaP', 'zincblende', 5.45), 0.02),
                                      450,
                                      kpts=(3, 3, 3), xc=R2SCAN),
    'nickel_r2scan': lambda: plane_waves(bulk('Ni'), 550, kpts=(6, 6, 6), xc=R2SCAN,
                                         moments=0.7),
    'nacl_tpss': lambda: plane_waves(bulk('NaCl', 'rocksalt', 5.64), 450,
                                     kpts=(4, 4, 4),
                                     xc='TPSS'),
}

ATOMIC_ORBITALS: Suite = {
    'thiophene_lcao': lambda: real_space(shaken(molecule('C4H4S', vacuum=3.5), 0.02),
                                         0.2,
                                         **LCAO),
    'silver_slab_lcao': lambda: real_space(shaken(fcc111('Ag', (1, 1, 4), vacuum=5),
                                                  0.02),
                                           0.22, kpts=(3, 3, 1), **LCAO),
    'boron_nitride_lcao': lambda: real_space(
        shaken(bulk('BN', 'zincblende', 3.62), 0.02), 0.2, kpts=(3, 3, 3), **LCAO),
}
