"""The checks of form that every family and statistic passes before it is used."""

from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Parameter, Transform
from curekit._contract.statistic import Statistic
from curekit._errors import PluginError

_RESERVED = ("cure", "self")


def require_form(item: object, kind: type[Distribution] | type[Statistic]) -> None:
    """Raise a PluginError unless `item` is a well-formed instance of `kind`."""
    if isinstance(item, type) and issubclass(item, kind):
        raise PluginError(f"{item.__name__} is a class, not an instance. Write {item.__name__}().")
    if not isinstance(item, kind):
        raise PluginError(f"Got a {type(item).__name__}, not an instance of curekit.{kind.__name__}.")
    name = getattr(item, "name", None)
    if not isinstance(name, str) or not name or name != name.strip() or set(name) & set(",:"):
        raise PluginError(f"{type(item).__name__}.name is {name!r}. Set it to a short text without commas or colons.")
    if isinstance(item, Distribution):
        _require_parameters(item)


def _require_parameters(family: Distribution) -> None:
    parameters = getattr(family, "parameters", None)
    if not (
        isinstance(parameters, tuple | list)
        and parameters
        and all(isinstance(p, Parameter) and isinstance(p.transform, Transform) for p in parameters)
    ):
        raise PluginError(
            f"Family '{family.name}' needs `parameters`: a tuple of curekit.Parameter(name, transform). "
            "A tuple of one needs its trailing comma."
        )
    names = [parameter.name for parameter in parameters]
    for name in names:
        if not str(name).isidentifier() or name in _RESERVED or names.count(name) > 1:
            raise PluginError(
                f"Family '{family.name}' cannot call a parameter {name!r}. Names are distinct Python "
                "identifiers, and 'cure' is taken by the cure fraction."
            )
    acted_on = family.covariate_parameters
    if isinstance(acted_on, str) or not set(acted_on) <= set(names):
        raise PluginError(
            f"Family '{family.name}' has covariate_parameters {acted_on!r}. Give a tuple of names "
            f"from {', '.join(names)}."
        )
