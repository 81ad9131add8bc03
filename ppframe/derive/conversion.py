"""A forecast in another form."""

from iris.cube import Cube

from ppframe.cubes.converting import in_form
from ppframe.cubes.writing import to_cube
from ppframe.form_request import FormRequest
from ppframe.io.objects import as_cube, read


def convert(forecast: Cube, to: str) -> Cube:
    """Give a forecast in another form.

    Parameters
    ----------
    forecast
        Members, percentiles, probabilities or a distribution.
    to
        Such as "members:20", "percentiles:10,50,90", "probabilities:273.15" or "probabilities-below:0:degC".

    Returns
    -------
    The same cases in that form, lazy if the forecast is.

    Examples
    --------
    >>> import ppframe
    >>> forecast, _ = ppframe.samples.ensemble(runs=1, points=4)
    >>> ppframe.convert(forecast, "percentiles:10,50,90").coord("percentile").points.tolist()
    [10.0, 50.0, 90.0]
    """
    FormRequest.parse(to)
    cases = read(forecast := as_cube(forecast))
    converted = in_form(cases, to)
    return forecast.copy() if converted is cases else to_cube(converted)
