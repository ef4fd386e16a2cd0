"""Several species, each on a velocity grid that suits it, in SI."""
