"""The arithmetic inside one factor of a formula, such as ``I(x^2)``, read without `eval`."""

import ast
import re
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans
from quantfield.data import table
from quantfield.data.formula import MAX_LENGTH, NAME, QUOTED
from quantfield.errors import InputError

MAX_DEPTH = 200

# Functions that learn something from the training rows, and so must enclose a whole factor.
ENCODERS = ("factor", "as.factor", "C", "poly", "bs", "ns", "scale")

_FUNCTIONS: dict[str, Any] = {
    "I": np.positive,
    "abs": np.abs,
    "ceiling": np.ceil,
    "cos": np.cos,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "pmax": np.maximum,
    "pmin": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_SPELLINGS = {"^": "**", "%%": "%", "%/%": "//", "%in%": "@", "!": " not "}
_SPELLINGS |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_CONSTANTS = {"TRUE": "1", "FALSE": "0", "True": "1", "False": "0", "pi": repr(np.pi)}
_TOKEN = re.compile(
    rf"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|{QUOTED}|({NAME})|%(?:/|in)?%|!=|&&?|\|\|?|[!^]"
)


class _PrecedenceOfR(ast.NodeTransformer):
    """``%%``, ``%/%`` and ``%in%`` bind tighter than ``*`` and ``/``, which Python's do not."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        left = node.left
        if (
            isinstance(node.op, ast.Mod | ast.FloorDiv | ast.MatMult)
            and isinstance(left, ast.BinOp)
            and isinstance(left.op, ast.Mult | ast.Div)
            and (left.lineno, left.col_offset) == (node.lineno, node.col_offset)  # No brackets.
        ):
            tighter = ast.BinOp(left.right, node.op, node.right)
            return ast.copy_location(ast.BinOp(left.left, left.op, tighter), node)
        return node


class Expression:
    """One factor: an optional encoder with its options, round arithmetic on columns.

    `format1` reads ``%%`` as the model files of that format did: no tighter than ``*``.
    """

    constants: ClassVar[dict[str, str]] = _CONSTANTS

    def __init__(self, text: str, format1: bool = False) -> None:
        self.text, self._format1 = text, format1
        self._names: list[str] = []
        self.columns: list[str] = []
        self.encoder: str | None = None
        self.arguments: list[Any] = []
        self.options: dict[str, Any] = {}
        node = self._parse(text)
        if isinstance(node, ast.Call) and self._name(node.func) in ENCODERS and node.args:
            self.encoder = self._name(node.func)
            self.arguments = [self._setting(argument) for argument in node.args[1:]]
            self.options = {self._name(k.arg): self._setting(k.value) for k in node.keywords}
            node = node.args[0]
        self._check(node, 0)
        self._node = node
        if not self.columns:
            raise InputError(f"The term {text!r} uses no column.")

    @property
    def is_column(self) -> bool:
        """Whether the encoder's argument is a column as it stands."""
        return isinstance(self._node, ast.Name)

    @property
    def is_truth(self) -> bool:
        """Whether the result is true or false, which R treats as two categories."""
        node = self._node
        while isinstance(node, ast.Call) and self._name(node.func) == "I":
            node = node.args[0]
        operator = getattr(node, "op", None)
        return isinstance(node, ast.Compare | ast.BoolOp) or isinstance(
            operator, ast.Not | ast.MatMult
        )

    def evaluate(self, frame: pd.DataFrame) -> pd.Series:
        """The encoder's argument for each row. Undefined results are NaN or infinite."""
        if self.is_column:
            return table.column(frame, self.columns[0])
        with np.errstate(all="ignore"):
            return pd.Series(self._value(self._node, frame), name=self.text)

    def _parse(self, text: str) -> ast.expr:
        def respell(token: re.Match[str]) -> str:
            if not token[1]:
                return _SPELLINGS.get(token[0], token[0])
            if token[1] in self.constants and token[1] != text:
                return self.constants[token[1]]
            self._names.append(token[1].strip("`"))
            return f" v{len(self._names) - 1} "

        try:
            if len(text) > MAX_LENGTH:
                raise ValueError
            node = ast.parse(f"({_TOKEN.sub(respell, text)})", mode="eval").body
            return node if self._format1 else _PrecedenceOfR().visit(node)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal() from None

    def _name(self, node: ast.expr | str | None) -> str:
        alias = node.id if isinstance(node, ast.Name) else node
        if not isinstance(alias, str) or not re.fullmatch(r"v\d+", alias):
            raise self._refusal()
        return self._names[int(alias[1:])]

    def _refusal(self, cause: str = "cannot be read") -> InputError:
        return InputError(
            f"The term {self.text[:200]!r} {cause}. A formula may use arithmetic, comparisons and "
            f"{', '.join(_FUNCTIONS)}; and, round a whole term, factor, poly, bs, ns and scale."
        )

    def _setting(self, node: ast.expr) -> Any:
        """An encoder's option: a number, a text, or ``c(...)`` of those."""
        if isinstance(node, ast.Call) and self._name(node.func) == "c" and not node.keywords:
            return [self._setting(item) for item in node.args]
        try:
            value = ast.literal_eval(node)
        except (ValueError, TypeError, RecursionError):
            value = None
        if not isinstance(value, int | float | str | list):
            raise self._refusal("has an option that is not a constant")
        return value

    def _check(self, node: ast.expr, depth: int) -> None:
        """Allow the known operations only, and note the columns that they read."""
        if depth > MAX_DEPTH:
            raise InputError(f"A term is nested deeper than the limit of {MAX_DEPTH} operations.")
        if isinstance(node, ast.Name):
            if self._name(node) not in self.columns:
                self.columns.append(self._name(node))
        elif isinstance(node, ast.Constant):
            if not isinstance(node.value, int | float) or abs(node.value) > 1e308:
                raise self._refusal()
        elif label_test := self._label_test(node):
            self._check(label_test[0], depth + 1)
        else:
            for operand in self._operation(node)[1]:
                self._check(operand, depth + 1)

    def _label_test(self, node: ast.expr) -> tuple[ast.Name, list[Any], bool] | None:
        """The parts of ``column == "label"``, ``column != "label"`` or ``column %in% c(...)``."""
        match node:
            case ast.Compare(
                ast.Name() as name, [ast.Eq() | ast.NotEq() as test], [ast.Constant(str(label))]
            ) | ast.Compare(
                ast.Constant(str(label)), [ast.Eq() | ast.NotEq() as test], [ast.Name() as name]
            ):
                return name, [label], isinstance(test, ast.Eq)
            case ast.BinOp(ast.Name() as name, ast.MatMult(), choices):
                labels = self._setting(choices)
                return name, labels if isinstance(labels, list) else [labels], True
        return None

    def _is_among(self, frame: pd.DataFrame, name: str, labels: list[Any]) -> Booleans:
        wanted = [label if isinstance(label, str) else table.label_of(label) for label in labels]
        return np.isin(table.labels(table.column(frame, name)), wanted)

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        match node:
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)], [left, right]
            case ast.Compare(left, [test], [right]) if type(test) in _OPERATORS:
                return _OPERATORS[type(test)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)], [operand]
            case ast.BoolOp(connective, operands):
                return lambda *values: reduce(_OPERATORS[type(connective)], values), operands
            case ast.Call(function, operands, []):
                name = self._name(function)
                if name not in _FUNCTIONS:
                    raise self._refusal(f"calls {name!r}, which is not allowed there")
                if len(operands) == _FUNCTIONS[name].nin:
                    return _FUNCTIONS[name], operands
        raise self._refusal()

    def _value(self, node: ast.expr, frame: pd.DataFrame) -> Any:
        if isinstance(node, ast.Name):
            return table.numbers(table.column(frame, self._name(node)))
        if isinstance(node, ast.Constant):
            return np.float64(node.value)  # type: ignore[arg-type]
        if label_test := self._label_test(node):
            name, labels, equal = label_test
            return 1.0 * (self._is_among(frame, self._name(name), labels) == equal)
        function, operands = self._operation(node)
        values = [self._value(operand, frame) for operand in operands]
        # A comparison would otherwise turn an undefined operand into a plain "false".
        undefined = reduce(np.logical_or, map(np.isnan, values))
        return np.where(undefined, np.nan, function(*values))


@lru_cache(maxsize=4096)
def read_expression(text: str, format1: bool = False) -> Expression:
    """Parse one factor, or refuse it."""
    return Expression(text, format1)
