"""Non-Cartesian trajectories: their layout, units, extent and field of view."""
