"""A formula's tree written out as people write it, with no more brackets than it needs."""

from typing import NamedTuple

from safecascade.core import limits

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_OPERATORS = {
    "add": (" + ", _SUM),
    "subtract": (" - ", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
    "power": ("^", _POWER),
}
_SHORT = {"absolute": "abs", "minimum": "min", "maximum": "max", "arctan": "atan", "arcsinh": "asinh"}


class Text(NamedTuple):
    text: str
    #: How tightly its outermost operator binds.
    binding: int

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def atom(item: str | float) -> Text:
    text = item if isinstance(item, str) else repr(item).removesuffix(".0")
    return Text(text, _SUM if text.startswith("-") else _ATOM)


def applied(name: str, *operands: Text) -> Text:
    if name in _OPERATORS:
        (symbol, binding), (left, right) = _OPERATORS[name], operands
        text = left.within(binding + (name == "power")) + symbol + right.within(binding + 1)
    elif name == "negative":
        text, binding = "-" + operands[0].within(_PRODUCT), _SUM
    elif name == "logistic":
        text, binding = f"1/(1 + exp(-{operands[0].within(_PRODUCT)}))", _PRODUCT
    else:
        text, binding = f"{_SHORT.get(name, name)}({', '.join(operand.text for operand in operands)})", _ATOM
    # Shared subtrees can double the text at every level.
    return Text(text if len(text) <= limits.EXPRESSION_LENGTH else text[: limits.EXPRESSION_LENGTH] + "...", binding)
