"""Convergence, scaling, and comparison with molecular dynamics."""
