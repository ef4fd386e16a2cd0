"""The pruned free-space transform."""
