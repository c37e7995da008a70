"""From training runs to a curve with its interval."""

from ..errors import InputError, suggest
from ..metrics import ERROR_RATE, Metric
from .band import band_of
from .constants import PRIOR, TAILS, TYPICAL_ERROR, WIDTHS, Prior, Tails, Widths
from .curve import FORMS, Curve, Form
from .forecast import evidence_of, nearest_curve, posterior_of
from .least_squares import least_squares
from .points import MOST_ERROR, Points

FEWEST_SIZES: dict[Form, int] = {"power": 2, "floor": 3, "forecast": 2}


def checked_form(form: str) -> Form:
    for known in FORMS:
        if form == known:
            return known
    raise InputError(f"form {form!r} is unknown; {suggest(str(form), FORMS)}")


def fit_points(
    points: Points,
    form: Form,
    metric: Metric = ERROR_RATE,
    prior: Prior = PRIOR,
    widths: Widths = WIDTHS,
    tails: Tails = TAILS,
) -> Curve:
    """The constants are arguments so that cross-validation can pass those of each fold."""
    if len(points.sizes) < FEWEST_SIZES[form]:
        raise InputError(
            f"form={form} needs errors at {FEWEST_SIZES[form]} or more different sizes, "
            f"and has {len(points.sizes)}; measure more sizes"
        )
    unit = unit_of(points, metric)
    points = points.in_units_of(unit)
    coarse = points.coarsened()
    posterior = posterior_of(evidence_of(coarse), prior)
    if form == "forecast":
        a, b, floor = nearest_curve(posterior, coarse)
    else:
        a, b, floor = least_squares(points, with_floor=form == "floor")
    band = band_of(Curve(a, b, floor).predict, coarse, posterior, widths, getattr(tails, form))
    return Curve(unit * a, b, unit * floor, form, band.times(unit), metric=metric.name)


def unit_of(points: Points, metric: Metric) -> float:
    """The constants speak of error rates. Any other error is rescaled to end where a typical rate does.

    So a change of unit, from metres to millimetres, changes the curve's unit and nothing else.
    """
    recent = points.coarsened().recent()
    return 1.0 if metric.is_rate or recent < 1 / MOST_ERROR else recent / TYPICAL_ERROR
