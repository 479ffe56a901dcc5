"""The code inside a formula, such as log(age + 1).

It is never handed to Python. Its syntax tree is translated, against the fixed lists here, into a tree of
steps that can do nothing but compute a column.
"""

import ast
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
from attrs import field, frozen

from curekit._data import transforms
from curekit._errors import InputError, suggest

_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Invert: np.logical_not,
}
_FROM_R = {
    **dict.fromkeys(
        ("factor", "ordered", "character"),
        "For a factor, write C(x), or C(x, levels=['a', 'b']) to order its levels.",
    ),
    "relevel": "For a reference level, write C(x, contr.treatment('Poor')).",
    **dict.fromkeys(("ns", "nsk", "rcs", "pspline", "s"), "For a natural cubic spline, write cr(x, df=3)."),
    "strata": "To analyse each stratum apart, give --by COLUMN. For a shift in each, write C(x).",
    "cluster": "Subjects are taken as independent. To count a subject's repeated rows once, give --id COLUMN.",
    "numeric": "A column of numbers is numeric as it is, so give its name alone.",
    "ifelse": "A comparison is the number 0 or 1, so write I(age > 50).",
}


@frozen(eq=False)
class Step:
    """A column of the data, a constant, or an action on the results of other steps."""

    column: str | None = None
    constant: Any = None
    action: Callable[..., Any] | None = None
    inputs: tuple["Step", ...] = ()
    options: Mapping[str, "Step"] = field(factory=dict)
    learns: bool = False
    """Whether the action remembers something of the fitted data, such as knots or levels."""
    takes_labels: bool = False
    """Whether the action takes its inputs as levels, whatever they hold."""

    def columns(self, *, bare: bool = False) -> Iterator[str]:
        """The data columns that it uses. With `bare`, those that are only taken as levels are left out."""
        if self.column is not None:
            yield self.column
        for step in (*self.inputs, *self.options.values()):
            if not (bare and self.takes_labels and step.column is not None):
                yield from step.columns(bare=bare)

    def run(self, data: Mapping[str, Any], memory: dict["Step", dict[str, Any]]) -> Any:
        """The step's value. What it learns from the first data is kept in `memory` and used from then on."""
        if self.action is None:
            return self.constant if self.column is None else data[self.column]
        inputs = [step.run(data, memory) for step in self.inputs]
        options = {name: step.run(data, memory) for name, step in self.options.items()}
        if self.learns:
            return self.action(memory.setdefault(self, {}), *inputs, **options)
        return self.action(*inputs, **options)


def translate(node: ast.expr, quoted: Mapping[str, str]) -> Step:
    """The steps of an expression. `quoted` maps stand-ins to the names that were in backticks."""
    inner = partial(translate, quoted=quoted)
    match node:
        case ast.Constant(value=None | int() | float() | str() as value):
            return Step(constant=value)
        case ast.Name() | ast.Attribute() if name := _dotted(node):
            if name in transforms.CONTRASTS and name.startswith("contr."):
                return Step(action=partial(transforms.contrast, name))
            return Step(column=quoted.get(name, name))
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return Step(action=lambda *values: list(values), inputs=tuple(map(inner, items)))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _operation(op, inner(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _operation(op, inner(left), inner(right))
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("Write a power as **, such as I(age**2).")
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
            sides = [inner(side) for side in (left, *rest)]
            return reduce(partial(_operation, ast.BitAnd()), map(_operation, ops, sides, sides[1:]))
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str() as name)], keywords=[]):
            return Step(column=name)
        case ast.Call(func=function, args=args, keywords=keywords) if name := _dotted(function):
            if all(keyword.arg and not keyword.arg.startswith("_") for keyword in keywords):
                options = {str(keyword.arg): inner(keyword.value) for keyword in keywords}
                return _call(name, tuple(map(inner, args)), options)
    raise InputError(
        f"'{ast.unparse(node)}' is not allowed. A formula may hold column names, numbers, arithmetic, "
        f"comparisons and these transforms: {', '.join(transforms.NAMES)}."
    )


def _dotted(node: ast.expr) -> str | None:
    """A name such as np.log. Column names may hold dots too; no attribute is ever looked up."""
    if isinstance(node, ast.Attribute):
        owner = _dotted(node.value)
        return owner and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _operation(operator: ast.AST, *inputs: Step) -> Step:
    with_text = any(isinstance(step.constant, str) for step in inputs)
    action = partial(transforms.elementwise, _OPERATORS[type(operator)])
    return Step(action=action, inputs=inputs, takes_labels=with_text)


def _call(name: str, inputs: tuple[Step, ...], options: Mapping[str, Step]) -> Step:
    if function := transforms.ELEMENTWISE.get(name.removeprefix("np.")):
        if options or len(inputs) != function.nin:
            raise InputError(f"{name} takes {'one argument' if function.nin == 1 else 'two arguments'}.")
        return Step(action=partial(transforms.elementwise, function), inputs=inputs)
    if name == "I" and len(inputs) == 1 and not options:
        return inputs[0]
    if name == "C":
        return Step(action=transforms.as_factor, inputs=inputs, options=options, learns=True, takes_labels=True)
    if name in transforms.BASES:
        return Step(action=partial(transforms.basis, name), inputs=inputs, options=options, learns=True)
    if name in transforms.CONTRASTS:
        return Step(action=partial(transforms.contrast, name), inputs=inputs, options=options)
    if name in _FROM_R:
        raise InputError(f"'{name}' is R's. {_FROM_R[name]}")
    raise InputError(f"'{name}' is not among the allowed transforms. {suggest(name, transforms.NAMES)}")
