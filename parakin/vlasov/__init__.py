"""Plasmas in space. Start reading at `splitting`.

A split step gets its length from `pacing` and `step_length`. `motion` moves the particles, by `streaming`, `field`,
`acceleration` and `filaments`. `cells` lets them collide, by `stepping.prediction` and `terms.equation`.

An implicit-explicit step leads from `imex` through `implicit_cells` to `stepping.backward`, the solve of one cell.
"""
