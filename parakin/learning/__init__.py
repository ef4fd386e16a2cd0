"""Kernels from trajectories. The only part that imports torch."""
