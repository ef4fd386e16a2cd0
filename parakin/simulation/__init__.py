"""The state in memory, and its diagnostics."""
