"""The standard set of closed-population models."""

from typing import Any

from capglm.base.results import CaptureResults
from capglm.formula.frame import ModelFrame
from capglm.models.frequency import CountsOfCounts
from capglm.models.loglinear import loglinear_model

HETEROGENEITY = {
    "Chao": "chao",
    "Poisson2": "poisson2",
    "Darroch": "darroch",
    "Gamma3.5": "gamma35",
    "Normal": "normal",
}


def closed_models(
    data: Any,
    *,
    occasions: Any = None,
    freq: Any = None,
    freq_weights: Any = None,
    captures: str = "captures",
    max_captures: float | None = None,
    subset: Any = None,
    missing: str = "raise",
) -> dict[str, CaptureResults]:
    """Fit the standard models to counts of captures.

    Parameters
    ----------
    data : DataFrame or dict
        A row per unit, or per number of captures. A column named ``freq`` is used when present.
    occasions, freq, freq_weights, captures, max_captures, subset, missing
        As in `frequency`.

    Returns
    -------
    dict
        The fits ``"M0"``, ``"Mh Chao"``, ``"Mh Poisson2"``, ``"Mh Darroch"``, ``"Mh Gamma3.5"`` and
        ``"Mh Normal"``, for `compare`. One that the data cannot support has a status that says so.

    Examples
    --------
    >>> import capglm as cg
    >>> fits = cg.closed_models(cg.datasets.load("harvest_mouse"), occasions=14)
    >>> print(fits["Mh Chao"].popsize())
    N = 216.0 (SE 24.2), 95% log interval 181.6 to 280.2, 142 seen
    """
    frame = ModelFrame(data, missing, {}, "formulaic")
    if freq is None and freq_weights is None:
        freq = next(
            (name for name in sorted(frame.data.columns, reverse=True) if name.casefold() == "freq"), None
        )
    base = (
        f"{freq} ~ captures"
        if isinstance(freq, str) and freq == "freq" and freq in frame.data
        else "~ captures"
    )
    counts = CountsOfCounts(frame, base, occasions, captures, max_captures, None, freq, freq_weights, subset)
    formulas = {"M0": base} | {
        f"Mh {name}": f"{base} + {term}(captures)" for name, term in HETEROGENEITY.items()
    }
    return {
        name: loglinear_model(counts.table(frame.read(text, supplied=["captures"]), strict=False)).fit()
        for name, text in formulas.items()
    }
