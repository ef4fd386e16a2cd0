"""Why typed text is not TOML, and what to write instead.

The parser says only where it stopped. Most faults are habits from Python, Fortran or a paper, which the line shows.
"""

import math
import re
import tomllib
from collections.abc import Iterator
from typing import NamedTuple

from parakin.support.schema import short_number

_LONGEST_LINE = 400  # a longer one was not typed, and would be slow to search
_LONGEST_QUOTE = 100
_STRING = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_CODE = re.compile(rf"(?:{_STRING}|[^#])*")
_WORD = re.compile(rf"((?:{_STRING}|[^\[\]{{}},=])+)(=?)")
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_TIMES = r"[x*\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}]"
_POWER_OF_TEN = rf"(?:([+-]?[\d.]+)\s*{_TIMES}\s*)?10\s*(?:\^|\*\*)\s*([+-]?\d+)"
# A unit is names with powers of one digit, as in m^-3, m-3 or m**(-3). It does no other arithmetic.
_UNIT_NAME = r"(?!(?:pi|sqrt)\b)(?:\N{DEGREE SIGN}|[^\W\d])++"
_UNIT_POWER = r"(?:(?:\s*(?:\^|\*\*)\s*)?(?:-?[0-9]|\(-?[0-9]\))(?![0-9]))?"
_FACTOR = rf"\(?\s*{_UNIT_NAME}{_UNIT_POWER}(?:\s*\))?"
_UNIT = rf"(?:(?:1\s*)?/\s*)?{_FACTOR}(?:\s*[*/]?\s*{_FACTOR}){{0,7}}"
_LONGEST_QUANTITY = 80
# As they come from a paper.
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MIDDLE DOT}\N{DOT OPERATOR}", "--**", "{}")
_CURLY_QUOTES = "[\u2018\u2019\u201c\u201d\u201e]"
_NO_COMMA = "a number has no comma; write decimals with a point, and thousands with no separator"
# tomllib's words for a table or a key that it has met before.
_REPEATS = ("Cannot declare", "Cannot overwrite", "Cannot redefine", "Cannot mutate", "Duplicate inline")


class Quantity(NamedTuple):
    number: float
    unit: str


def as_quantity(text: str) -> Quantity | None:
    """The parts of a text such as "5 keV", "1e20/m3" or "2 x 10^14 cm^-3"; None if it is no number with a unit."""
    if len(text) > _LONGEST_QUANTITY:
        return None
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text)
    text = " ".join(text.translate(_SIGNS).split())
    text = re.sub(f"^{_POWER_OF_TEN}", lambda power: f"{power[1] or 1}e{power[2]}", text)
    found = re.fullmatch(rf"((?>{_NUMBER})) ?({_UNIT})", text)
    return Quantity(float(found[1].lower().replace("d", "e")), found[2]) if found else None


def explain_syntax(text: str, complaint: str) -> str:
    """The line of `text` that the parser's complaint is about, the cause, and the remedy."""
    lines = text.rstrip().split("\n")
    place = re.search(r"\(at (?:line (\d+), column \d+|end of document)\)$", complaint)
    if not place:
        return complaint[:200]
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1]
    cause = complaint[: place.start()].strip()[:200]
    if len(line) <= _LONGEST_LINE:
        line = _CODE.findall(line)[0].strip()
        cause = _repeat_advice(line) if cause.startswith(_REPEATS) else _line_advice(line, cause)
    return f"line {number}, `{line[:_LONGEST_QUOTE]}`: {cause}"


def value_advice(key: str, text: str) -> str:
    """For a value, which may be a list or a table; empty if no known habit explains it."""
    if len(text) > _LONGEST_LINE:
        return ""
    if not text:
        return "the value is missing; give one, or leave the key out"
    if re.fullmatch(r"[+-]?\d[\d.]*(,\d+)([eE][+-]?\d+)?( ?[^\W\d][^,=]*)?|[1-9]\d{0,2}(,\d\d\d)+(\.\d*)?", text):
        return _NO_COMMA
    if re.fullmatch(rf"\(.*,.*\)|{_NUMBER}(\s*,\s*{_NUMBER})+", text):
        return f"a list has square brackets; write [{text.strip('()')}]"
    if re.fullmatch(rf"\[\s*{_NUMBER}(\s+{_NUMBER})+\s*\]", text):
        return f"a list has commas; write [{', '.join(text[1:-1].split())}]"
    if re.search(rf"\d\s*\]\s*{_UNIT}", text):
        return 'in a list each number has its own unit, in quotes, as in [0, 0, "5 km/s"]'
    if re.match(r"\{[^=]*:", text):
        return "a table has = after each key, and no colon"
    for own_key, word in _values(key, text):
        if not _is_toml(word) and (advice := _word_advice(own_key, word)):
            return advice
    return "nothing but a # comment may follow a value; remove the comma" if text.endswith(",") else ""


def number_advice(word: str) -> str:
    """For a word that was meant as a number; empty if it does not look like one."""
    if len(word) > _LONGEST_LINE:
        return ""
    word = word.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if power := re.fullmatch(_POWER_OF_TEN, word):
        return f"a power of ten is written with e; write {power[1] or 1}e{power[2]}"
    if re.fullmatch(_NUMBER, word):
        value = float(word.lower().replace("d", "e"))
        return f"{_number_rule(word)}; write {short_number(value)}" if math.isfinite(value) else ""
    if as_quantity(word):
        return f'a number with a unit needs quotes, and a case in SI; write "{word}"'
    if re.fullmatch(rf"(?:{_NUMBER}|pi)\s*[-+*/^].*", word):
        return "a case does no arithmetic; write the result"
    if re.match(r"[+-]?[\d.]+,\d", word):
        return _NO_COMMA
    return ""


def _number_rule(word: str) -> str:
    if "d" in word.lower():
        return "an exponent is written with e, not d"
    if re.search(r"(?<!\d)\.|\.(?!\d)", word):
        return "a decimal point needs a digit on each side"
    if re.match(r"[+-]?0\d", word):
        return "a number has no leading zero"
    return "a minus sign must be the keyboard's hyphen"


def _repeat_advice(line: str) -> str:
    if line.startswith("["):
        return "this table is given twice; put all its keys under one heading"
    return "a key is given twice in this table; keep one"


def _line_advice(line: str, complaint: str) -> str:
    if line.startswith((";", "//", "%", "!")):
        return "a comment begins with #"
    if re.match(r"[\w.]+\s*:", line):
        return "a key is followed by =, not by a colon"
    key, equals, value = line.partition("=")
    if not equals:
        return f"{complaint}; a line is a [table], a key = value, or a # comment"
    if re.match(r"\s*\w+ +\w", key):
        return "a key has no spaces; join its words with _"
    return value_advice(key.strip().rpartition(".")[2], value.strip()) or complaint


def _values(key: str, text: str) -> Iterator[tuple[str, str]]:
    """Each single value in the text, with the key nearest before it."""
    for word, equals in _WORD.findall(text):
        if equals:
            key = word.strip()
        elif word.strip():
            yield key, word.strip()


def _is_toml(word: str) -> bool:
    try:
        tomllib.loads(f"value = {word}")
    except ValueError:
        return False
    return True


def _word_advice(key: str, word: str) -> str:
    folded = word.lower().strip(".")
    if folded in ("true", "false"):
        return f"true and false are plain words in lower case; write {folded}"
    if folded in ("none", "null"):
        return "there is no empty value; leave the key out"
    if re.search(_CURLY_QUOTES, word):
        return 'text needs straight quotes, "like these"'
    if re.fullmatch(r'".*\\.*"', word):
        return f"a backslash needs single quotes; write '{word[1:-1]}'"
    if re.fullmatch(rf"(?:{_STRING}|[\w.+-]+)\s*(?:;|//|!|%\s).*", word):
        return "nothing but a # comment may follow a value"
    if word.startswith(("'", '"')):
        return "" if re.match(_STRING, word) else "the closing quote is missing"
    if key != "file" and (advice := number_advice(word)):
        return advice
    if key == "file" or word[0].isalpha():
        quoted = f"'{word}'" if "\\" in word else f'"{word}"'
        return f"text needs quotes; write {quoted}"
    return ""
