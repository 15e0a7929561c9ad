"""The scales by which all features judge a run. A part's own numbers are with it."""

# Residuals of the density, in electrons per valence electron. Above the first, levels
# still change their order and no response is linear.
FAR = 1e-2
# Below this, a run has chosen its state, and an instability belongs to that state.
NEAR = 3e-3
# Below this, energies are final and a run finishes where it is. What keeps it up there
# is noise, or a soft mode that would lead away for no gain.
FLOOR = 3e-5
# Iterations in which a healthy run gains three decades. One has stalled if twice as
# many have not halved its residual.
PATIENCE = 8

# Occupations. An orbital with less than the first is empty to rounding. Two that differ
# by less than the second are equal, and by less than the third both count as whole.
NEGLIGIBLE, EQUAL_OCCUPATION, OCCUPIED = 1e-10, 1e-3, 0.01
# Two fillings of a shell are rivals, and not one that has relaxed, if an orbital
# differs by more.
RIVAL_FILLING = 0.25
# Hartree. Levels that are nearer than this mix almost freely, or cross within a step.
CROWDING = 0.02
# Hartree, or 0.01 eV. Without smearing, a level at the Fermi energy would answer
# without bound, so models broaden it by this.
NARROWEST = 3.7e-4
# eV. A gap below the first may be a metal's, seen through too few k-points, and one
# above the second is surely an insulator's.
METALLIC_GAP, WIDE_GAP = 0.3, 1.0
THIN = 1e-4  # electrons per bohr^3. A thinner density is a vacuum's.
# In single precision, a vector is rounding if it keeps less than this share of its
# square once others are projected out.
INDEPENDENT = 1e-5
