"""Excel's number formats that show a number as a code, such as 1234 as the postcode 01234."""

import operator
import re

_TOKEN = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*].|.')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)(\d+)\]")
_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "<>": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_PLACES, _PLAIN_MARKS = ("0", "#"), " -()/+:"


def pads_with_zeros(number_format: str) -> bool:
    return any(map(_code_tokens, number_format.split(";")))


def as_code(number: int, number_format: str) -> str:
    """Show a whole number that is not negative, by the first section of the format whose condition it meets."""
    for section in number_format.split(";"):
        condition = _CONDITION.search(section)
        if condition is None or _COMPARISONS[condition[1]](number, int(condition[2])):
            break
    if not (tokens := _code_tokens(section)):
        return str(number)
    # The places are filled from the right, and the first takes all the digits that are left.
    first = next(i for i, token in enumerate(tokens) if token in _PLACES)
    digits, shown = list(str(number)), []
    for i, token in reversed(list(enumerate(tokens))):
        if token not in _PLACES:
            shown.append(_literal(token))
        elif i == first:
            shown.append("".join(digits) or token.strip("#"))
        else:
            shown.append(digits.pop() if digits else token.strip("#"))
    return "".join(reversed(shown))


def _literal(token: str) -> str:
    return token.removeprefix("\\").strip('"')


def _code_tokens(section: str) -> list[str]:
    """The digit places and marks of a section that shows a code, or none for any other section.

    A section shows a code if it can add a leading zero, and has neither decimals nor words.
    """
    tokens = [token for token in _TOKEN.findall(section) if token[0] not in "[_*"]  # a locale, a colour or padding
    marks = [token for token in tokens if token not in _PLACES]
    is_plain = all(
        own in _PLAIN_MARKS or (len(own) > 1 and re.fullmatch(r"[\d .()/+:-]*", _literal(own))) for own in marks
    )
    shown = "".join(map(_literal, tokens))
    return tokens if is_plain and len(marks) < len(tokens) and re.search("0.*[0#]", shown) else []
