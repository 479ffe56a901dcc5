"""Calls into a family, whose faults are reported under its name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._errors import CurekitError, FamilyFault, PluginError


def call(family: Distribution, method: str, /, *args: Any, **parameters: Any) -> Any:
    """Call one of the family's methods. Whatever it raises becomes a PluginError."""
    try:
        return getattr(family, method)(*args, **parameters)
    except CurekitError:
        raise
    except Exception as error:
        raise fault(family, f"raised {type(error).__name__} in {method}: {error}") from error


def fault(family: Distribution, what: str) -> PluginError:
    return FamilyFault(f"Family '{family.name}' {what.rstrip('.')}.", f"Run `curekit plugins check {family.name}`.")


def shaped(family: Distribution, method: str, result: Any, shape: tuple[int, ...]) -> Array:
    """What a method returned, as floats of the expected shape."""
    if isinstance(result, np.ndarray) and result.shape == shape and result.dtype == float:
        return result
    try:
        values = np.asarray(result)
        if values.dtype.kind in "fiu" and values.shape[-1:] == shape[-1:]:
            return np.broadcast_to(values.astype(float), shape)
    except ValueError:
        pass
    found = f"a {type(result).__name__}"
    if isinstance(result, np.ndarray):
        found = f"shape {result.shape}" if result.dtype.kind in "fiu" else f"{result.dtype} values"
    raise fault(family, f"returned {found} from {method}, not real numbers of shape {shape}")


def to_natural(family: Distribution, free: Sequence[Any] | Array) -> dict[str, Array]:
    """The family's parameters by name, from their transformed values."""
    try:
        return {p.name: p.transform.from_real(value) for p, value in zip(family.parameters, free, strict=True)}
    except Exception as error:
        raise fault(family, f"raised {type(error).__name__} in a transform: {error}") from error


def to_free(family: Distribution, method: str, natural: Mapping[str, Any]) -> list[Array]:
    """The transformed values of the parameters that `method` returned."""
    try:
        return [p.transform.to_real(np.asarray(natural[p.name], dtype=float)) for p in family.parameters]
    except Exception as error:
        names = ", ".join(p.name for p in family.parameters)
        raise fault(
            family,
            f"must return a number for each of {names} from {method} ({type(error).__name__}: {error})",
        ) from error
