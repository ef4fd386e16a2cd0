"""The collision operator: coefficients from f, the flux from coefficients, and the correction."""
