"""The signals that QSPICE stores as formulas, such as `.alias I(R1) (0.001mho*V(in,out))` for a resistor."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from kmpc_core.files.importers.capture import Channel, check_count
from kmpc_core.files.importers.units import split_heading

_SIGNAL = re.compile(r"(?i)\b([vi]\w*)\(([^()]*)\)")
_MOST_CHARACTERS = 1000
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def _evaluated(node: ast.expr, operands: Mapping[str, Any]) -> Any:
    """Arithmetic only: nothing in a file is run."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name():
            return operands[node.id]
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](_evaluated(node.operand, operands))
        case ast.BinOp():
            return _OPERATORS[type(node.op)](
                _evaluated(node.left, operands), _evaluated(node.right, operands)
            )
    raise SyntaxError


def _values(formula: str, known: Mapping[str, Any]) -> Any:
    operands: dict[str, Any] = {}

    def operand(found: re.Match[str]) -> str:
        first, *second = (known[f"{found[1]}({node.strip()})".lower()] for node in found[2].split(",", 1))
        operands[name := f"_{len(operands)}"] = first - second[0] if second else first
        return name

    if len(formula) > _MOST_CHARACTERS:
        raise SyntaxError
    arithmetic = re.sub(r"(?i)(?<=[\d.])mho\b", "", _SIGNAL.sub(operand, formula))
    return _evaluated(ast.parse(arithmetic, mode="eval").body, operands)


def alias_channels(aliases: Mapping[str, str], stored: Sequence[Channel], notes: list[str]) -> list[Channel]:
    if not stored:
        return []
    t, channels = stored[0].t, []
    check_count(len(t) * (len(stored) + len(aliases)))
    known: dict[str, Any] = {"v(0)": 0.0} | {channel.name.lower(): channel.values for channel in stored}
    for name, formula in aliases.items():
        try:
            known[name.lower()] = values = _values(formula, known) + np.zeros(len(t))
        except (KeyError, SyntaxError, ValueError, OverflowError, RecursionError):
            notes.append(f"{name!r} was left out: {formula[:60]!r} cannot be computed from the saved signals")
        else:
            channels.append(Channel(name, split_heading(name)[1], t, values))
    return channels
