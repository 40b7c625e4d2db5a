"""The limits of size of the fits. Past them a call would run out of memory, or seem not to end."""

from __future__ import annotations

from pyomo_pwlx._errors import require_at_most

#: A fit holds some hundred bytes for each row.
MOST_ROWS = 5_000_000
#: Free pieces, planes or triangles. Each trial of a search solves for all of them at once.
MOST_PIECES = 1000
#: The search for planes holds the height of each at each row.
MOST_HEIGHTS = 200_000_000
#: Fixed breakpoints or vertices in plain least squares, whose equations stay sparse.
MOST_VERTICES = 100_000
#: The same in any other fit, which needs dense matrices of this order.
MOST_DENSE_VERTICES = 5000


def require_few_rows(count: int) -> None:
    require_at_most(MOST_ROWS, count, "The rows of a fit", "Fit a sample of them, or their means.")


def require_few_pieces(count: int) -> None:
    advice = "Ask for fewer, or fix their places with breakpoints=, fit.grid or fit.mesh."
    require_at_most(MOST_PIECES, count, "The free pieces of a fit", advice)


def require_few_heights(count: int) -> None:
    advice = "Fit a sample of the rows, or ask for fewer planes."
    require_at_most(MOST_HEIGHTS, count, "The rows times the planes of a fit", advice)


def require_few_vertices(count: int, is_plain: bool) -> None:
    """`is_plain` says that the fit is by least squares with even weights and no constraint."""
    what = "The breakpoints or vertices of a fit"
    require_at_most(MOST_VERTICES, count, what, "Use fewer.")
    if not is_plain:
        what += " that is not plain least squares"
        advice = "Use fewer, or leave out norm=, shape=, bounds=, through= and uneven weights."
        require_at_most(MOST_DENSE_VERTICES, count, what, advice)
