"""Shut off the statsmodels members that would be wrong for a capglm model."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, NoReturn, TypeVar

from capglm.errors import UnsupportedError

Class = TypeVar("Class", bound=type)

_ADVICE = {
    "bic_deviance": "Use bic.",
    "covjac covjhj bsejac bsejhj": "Use fit(cov_type='HC0') for the sandwich covariance.",
    "load": "Use capglm.load_fit.",
    "remove_data": "Keep only tidy() and glance(), if the data must go.",
    "summary2": "Use summary(), or tidy() and glance() for tables.",
    "score_test pseudo_rsquared null null_deviance llnull": "Fit the smaller model too, and use anova.",
    "t_test_pairwise": "Use t_test with the contrast, as in 'g[T.b] - g[T.c] = 0'.",
    "fit_constrained fit_regularized expandparams reduceparams": (
        "Use fit(). To fix a coefficient, put its term in offset()."
    ),
    "get_distribution get_margeff get_nlfun": "Use predict() or get_prediction() at the values of interest.",
    "get_influence get_hat_matrix_diag": "Use influence().",
    "plot_added_variable plot_partial_residuals plot_ceres_residuals "
    "resid_working resid_anscombe resid_anscombe_scaled resid_anscombe_unscaled": (
        "Use resid_deviance, resid_pearson or plot_residuals()."
    ),
    "llf_scaled loglike_mu estimate_scale estimate_tweedie_power": "Use llf, loglike() or pearson_chi2.",
    "score_factor hessian_factor score_obsv hessv": "Use the model's score_obs() or hessian().",
    "initialize": "Call the model's fit() again.",
}
ADVICE = {name: advice for names, advice in _ADVICE.items() for name in names.split()}


def refuse_inherited(keep: Collection[str] = ()) -> Callable[[Class], Class]:
    """Make each public member from statsmodels raise, unless capglm overrides it or keeps it by name.

    Refusing by default means that a member added in a later statsmodels cannot give a wrong number.
    """

    def decorate(cls: Class) -> Class:
        for name in dir(cls):
            owner = next(base for base in cls.__mro__ if name in vars(base))
            if owner.__module__.startswith("statsmodels") and not name.startswith("_") and name not in keep:
                member = vars(owner)[name]
                is_method = inspect.isfunction(member) or isinstance(member, (classmethod, staticmethod))
                refusal = _refusal(cls.__name__, name)
                setattr(cls, name, staticmethod(refusal) if is_method else property(refusal))
        return cls

    return decorate


def _refusal(owner: str, name: str) -> Callable[..., NoReturn]:
    advice = ADVICE.get(name, "Use summary(), popsize() or predict().")
    message = f"{owner} does not offer statsmodels' {name}, which would not be right for this model. {advice}"

    def refuse(*args: Any, **keywords: Any) -> NoReturn:
        raise UnsupportedError(message)

    refuse.__doc__ = f"Not available. {advice}"
    return refuse
