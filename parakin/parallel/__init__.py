"""Ranks: decomposition, halos, reductions, launchers, and failing together."""
