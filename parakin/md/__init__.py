"""Trajectories, from LAMMPS or from a user's dumps."""
