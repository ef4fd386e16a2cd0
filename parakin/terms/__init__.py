"""The equation in one cell, as a sum of terms. Start reading at `equation`."""
