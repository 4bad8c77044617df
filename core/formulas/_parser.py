"""Text or a Python function to a Formula. Nothing is ever passed to `eval`."""

import ast
import math
import re
import unicodedata
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from safecascade.core import InputError, limits, number, suggest

from ._functions import SMOOTH
from ._tree import Expression, Formula, checked

_CONSTANTS = {"pi": math.pi, "e": math.e}
_FUNCTIONS = {name: getattr(np, name) for name in (*SMOOTH, "sign") if name not in ("negative", "logistic")} | {
    "ln": np.log,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "abs": np.absolute,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
MINUS_SIGNS = dict.fromkeys(map(ord, "−–‐‑"), "-")
_SYMBOLS = MINUS_SIGNS | str.maketrans({"×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "π": " pi ", "Π": " PI "})
_TOKEN = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)|([a-z][a-z0-9_]*)|(\*\*|[-+*/^(),])|(\S)", re.A | re.I)
#: Capitals that stand for other things in engineering than their small letters do here.
_AMBIGUOUS = {"T": "time", "E": "Euler's number"}


def formula(name: str, given: object, *variables: str) -> Formula:
    """Read text, a number, or a Python function that uses arithmetic and NumPy's functions."""
    if isinstance(given, Formula):
        return given
    if isinstance(given, str):
        return _parse(name, given, variables)
    if not callable(given):
        return Formula(number(name, given), variables)
    try:
        return Formula(checked(name, given(*map(Expression, variables))), variables)
    except TypeError as error:
        raise InputError(
            f"{name} must be a function of ({', '.join(variables)}) made of arithmetic and NumPy's smooth "
            f"functions (np.exp, not math.exp), with no `if`: {error}"
        ) from error


@lru_cache(maxsize=256)
def _parse(name: str, text: str, variables: tuple[str, ...]) -> Formula:
    limits.at_most(len(text), limits.EXPRESSION_LENGTH, f"{name} has a length that", "shorten it")
    where = f"{name} = {text if len(text) <= 80 else text[:77] + '...'!r}"
    source = " ".join(_tokens(where, text, variables))

    def build(node: ast.expr) -> Any:
        function: Any
        match node:
            case ast.Constant(value=float(value)):
                return checked(name, value)
            case ast.Name(id=word) if word in variables:
                return Expression(word)
            case ast.Name(id=word) if word in _CONSTANTS:
                return _CONSTANTS[word]
            case ast.BinOp(left=ast.Name(id="e"), op=ast.Pow(), right=right):
                function, operands = np.exp, [right]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op=sign, operand=operand):
                function, operands = _OPERATORS[type(sign)], [operand]
            case ast.Call(func=ast.Name(id=word), args=operands, keywords=[]) if word in _FUNCTIONS:
                function = _FUNCTIONS[word]
                if len(operands) != function.nin:
                    raise InputError(f"{where}: {word} takes {function.nin} argument(s); decimals take a point")
            case ast.Tuple(elts=[_, *_]):
                raise InputError(f"{where} has a stray comma: write decimals with a point, as in 0.5")
            case _:
                raise SyntaxError
        return checked(name, function(*map(build, operands)))

    try:
        with np.errstate(all="ignore"):
            return Formula(build(ast.parse(source, mode="eval").body), variables, " ".join(text.split()))
    except (SyntaxError, RecursionError, MemoryError) as error:
        if not isinstance(error, SyntaxError) or "too many" in str(error):
            limit = limits.EXPRESSION_DEPTH
            raise InputError(f"{where} is nested beyond the limit of {limit}: simplify it") from None
        raise InputError(f"{where} is not a whole formula: check its brackets and operators") from None


def _tokens(where: str, text: str, variables: tuple[str, ...]) -> list[str]:
    # Superscripts go first: normalising alone would turn 10² into 102.
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^(\g<0>)", text)
    text = unicodedata.normalize("NFKC", text).translate(_SYMBOLS)
    _refuse_ambiguous_capitals(where, text, variables)
    known = [*variables, *_CONSTANTS, *_FUNCTIONS]
    tokens: list[str] = []
    mended, after_value, missing = "", False, False
    for digits, word, symbol, other in _TOKEN.findall(text.lower()):
        if other:
            raise InputError(f"{where} has the character {other!r}: use numbers, names, + - * / ^ and ( )")
        word = re.sub(r"_(?=\d)", "", word)
        if word and word not in known:
            raise InputError(
                f"{where} has the unknown name {word} (its variables are {', '.join(variables)}; "
                f"products need a *): {suggest(word, known)}"
            )
        if tokens and tokens[-1] in _FUNCTIONS and symbol != "(":
            raise InputError(f"{where}: {tokens[-1]} needs brackets, as in {tokens[-1]}({variables[0]})")
        if after_value and (digits or word or symbol == "("):
            mended, missing = mended + "*", True
        mended += digits or word or symbol
        after_value = bool(digits) or symbol == ")" or (bool(word) and word not in _FUNCTIONS)
        tokens.append(repr(float(digits)).replace("inf", "1e999") if digits else word or symbol.replace("^", "**"))
    if missing:
        raise InputError(f"{where} leaves out a multiplication sign: write {mended}")
    return tokens


def _refuse_ambiguous_capitals(where: str, text: str, variables: tuple[str, ...]) -> None:
    """Letter case does not matter, but for a lone T or E, which may well be a temperature, a period or an energy."""
    tokens = _TOKEN.findall(text)
    words = [word for _, word, _, _ in tokens if word]
    # Whoever writes EXP or PI, and no small letter, writes everything in capitals.
    if all(word.isupper() for word in words) and any(word.lower() in (*_FUNCTIONS, "pi") for word in words):
        return
    for (_, word, _, _), (_, _, following, _) in pairwise([*tokens, ("", "", "", "")]):
        exponential = word == "E" and following in ("^", "**")
        if word in _AMBIGUOUS and word.lower() in (*variables, *_CONSTANTS) and not exponential:
            raise InputError(
                f"{where} has {word}, which is none of its variables ({', '.join(variables)}): write "
                f"{word.lower()} if you mean {_AMBIGUOUS[word]}, or else put a number or a variable in its place"
            )
