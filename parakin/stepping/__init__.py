"""Time integrators for the equation in one cell. Start reading at `cell_solver`."""
