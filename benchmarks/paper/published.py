"""The errors that Zhao and Lei publish, in Tables 1 and 2 of arXiv:2510.15093."""

CREDIT = "[Zhao and Lei](https://arxiv.org/abs/2510.15093)"
STARTS = {"gmm": "GMM", "rm": "RM"}
TIMES = (1, 2)
REFERENCE_SPACING = 1 / 32
CONSERVATION_POINTS = 128  # the grid of their figure of conservation

# For each 1 / h: GMM at t = 1 and 2, then RM at t = 1 and 2.
_ERRORS = {
    "l1": {
        8: (7.95e-2, 4.35e-2, 1.37e-1, 8.47e-2),
        12: (2.57e-2, 1.25e-2, 3.69e-2, 1.47e-2),
        16: (1.08e-2, 5.27e-3, 1.13e-2, 3.82e-3),
        20: (7.00e-3, 3.65e-3, 5.48e-3, 2.03e-3),
        24: (4.38e-3, 2.44e-3, 3.22e-3, 1.74e-3),
        28: (2.99e-3, 1.97e-3, 2.21e-3, 1.64e-3),
    },
    "linf": {
        8: (2.76e-1, 1.94e-1, 1.24e-1, 8.81e-2),
        12: (1.19e-1, 5.79e-2, 3.26e-2, 2.17e-2),
        16: (5.22e-2, 2.25e-2, 9.64e-3, 1.05e-2),
        20: (2.49e-2, 1.06e-2, 8.53e-3, 6.10e-3),
        24: (1.25e-2, 5.06e-3, 7.71e-3, 5.86e-3),
        28: (5.39e-3, 2.10e-3, 4.79e-3, 3.49e-3),
    },
}
_COLUMNS = [(start, time) for start in STARTS for time in TIMES]


def published_error(norm: str, start: str, time: float, spacing: float) -> float | None:
    """Their relative error against h = 1/32, if they give one for this spacing."""
    row = _ERRORS[norm].get(round(1 / spacing, 6))
    return row[_COLUMNS.index((start, time))] if row else None


def spacing_label(spacing: float) -> str:
    """As the paper writes it, such as 1/8."""
    return f"1/{1 / spacing:.4g}"
