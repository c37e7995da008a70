"""From training runs to a curve with its interval."""

from numpy.typing import ArrayLike

from ..errors import InputError, suggest
from .band import band_of
from .constants import PRIOR, TAILS, WIDTHS, Prior, Tails, Widths
from .curve import FORMS, Curve, Form
from .forecast import evidence_of, nearest_curve, posterior_of
from .least_squares import least_squares
from .points import Points, group_runs

FEWEST_SIZES: dict[Form, int] = {"power": 2, "floor": 3, "forecast": 2}


def fit_curve(samples: ArrayLike, errors: ArrayLike, form: str = "power") -> Curve:
    """Fit a learning curve to training runs: one size and one error (0 to 1) for each. A size may repeat.

    `power` is the paper's `a * samples ** -b` by least squares, and `floor` adds a constant to it.
    `forecast` is the one to trust beyond the measured sizes: it leans on how other curves went on.

    >>> curve = fit_curve([30, 50, 100, 200], [0.4774, 0.2513, 0.2010, 0.1445])
    >>> round(curve.a, 3), round(curve.b, 3)
    (5.237, 0.722)
    """
    return fit_points(group_runs(samples, errors), checked_form(form))


def checked_form(form: str) -> Form:
    for known in FORMS:
        if form == known:
            return known
    raise InputError(f"form {form!r} is unknown; {suggest(str(form), FORMS)}")


def fit_points(
    points: Points, form: Form, prior: Prior = PRIOR, widths: Widths = WIDTHS, tails: Tails = TAILS
) -> Curve:
    """The constants are arguments so that cross-validation can pass those of each fold."""
    if len(points.sizes) < FEWEST_SIZES[form]:
        raise InputError(
            f"form={form} needs errors at {FEWEST_SIZES[form]} or more different sizes, "
            f"and has {len(points.sizes)}; measure more sizes"
        )
    coarse = points.coarsened()
    posterior = posterior_of(evidence_of(coarse), prior)
    if form == "forecast":
        a, b, floor = nearest_curve(posterior, coarse)
    else:
        a, b, floor = least_squares(points, with_floor=form == "floor")
    band = band_of(Curve(a, b, floor).predict, coarse, posterior, widths, getattr(tails, form))
    return Curve(a, b, floor, form, band)
