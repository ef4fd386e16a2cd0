"""Why typed text is not TOML, and what to write instead.

The parser says only where it stopped. Most faults are habits from Python, Fortran or a paper, which the line shows.
"""

import math
import re
import tomllib
from collections.abc import Iterator

from parakin.support.schema import short_number

# What each key holds in a case with species.
SI_FORMS = {
    "temperature": "a number of eV",
    "density": "a number for each m^3",
    "mass": "a number of u",
    "charge": "a number of elementary charges",
    "length": "a number of metres for [space], and of m/s for a species",
    "end": "a number of seconds",
    "step": "a number of seconds",
    "every": "a number of seconds",
    "moments_every": "a number of seconds",
    "rate": "a number for each second",
    "electric_field": "[Ex, Ey, Ez] in V/m",
    "drift": "[ux, uy, uz] in m/s",
}

_LONGEST_LINE = 400  # a longer one was not typed, and would be slow to search
_LONGEST_QUOTE = 100
_STRING = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_CODE = re.compile(rf"(?:{_STRING}|[^#])*")
_WORD = re.compile(rf"((?:{_STRING}|[^\[\]{{}},=])+)(=?)")
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_TIMES = r"[x*\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}]"
_POWER_OF_TEN = rf"(?:([+-]?[\d.]+)\s*{_TIMES}\s*)?10\s*(?:\^|\*\*)\s*([+-]?\d+)"
_PER_UNIT = r"(?:\s+1)?\s*/\s*(?!pi\b|sqrt\b)[^\W\d_][^.]*"  # such as /m^3 or 1/s
_CURLY_QUOTES = "[\u2018\u2019\u201c\u201d\u201e]"
# tomllib's words for a table or a key that it has met before.
_REPEATS = ("Cannot declare", "Cannot overwrite", "Cannot redefine", "Cannot mutate", "Duplicate inline")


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
    if re.fullmatch(r"[+-]?\d[\d.]*(,\d+)([eE][+-]?\d+)?|[1-9]\d{0,2}(,\d\d\d)+(\.\d*)?", text):
        return "a number has no comma; write decimals with a point, and thousands with no separator"
    if re.fullmatch(rf"\(.*,.*\)|{_NUMBER}(\s*,\s*{_NUMBER})+", text):
        return f"a list has square brackets; write [{text.strip('()')}]"
    if re.fullmatch(rf"\[\s*{_NUMBER}(\s+{_NUMBER})+\s*\]", text):
        return f"a list has commas; write [{', '.join(text[1:-1].split())}]"
    if re.match(r"\{[^=]*:", text):
        return "a table has = after each key, and no colon"
    for own_key, word in _values(key, text):
        if not _is_toml(word) and (advice := _word_advice(own_key, word)):
            return advice
    return "nothing but a # comment may follow a value; remove the comma" if text.endswith(",") else ""


def number_advice(key: str, word: str) -> str:
    """For a word that was meant as a number; empty if it does not look like one."""
    if len(word) > _LONGEST_LINE:
        return ""
    word = word.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if power := re.fullmatch(_POWER_OF_TEN, word):
        return f"a power of ten is written with e; write {power[1] or 1}e{power[2]}"
    if re.fullmatch(_NUMBER, word):
        value = float(word.lower().replace("d", "e"))
        return f"{_number_rule(word)}; write {short_number(value)}" if math.isfinite(value) else ""
    is_per_unit = re.fullmatch(rf"(?>{_NUMBER}){_PER_UNIT}", word)
    if not is_per_unit and re.fullmatch(rf"(?:{_NUMBER}|pi)\s*[-+*/^].*", word):
        return "a case does no arithmetic; write the result"
    if is_per_unit or re.fullmatch(rf"(?>{_NUMBER})\s*[^\W\d_][^.]*", word):
        unit = f"; with species, {key} is {SI_FORMS[key]}" if key in SI_FORMS else ""
        return f"a number takes no unit, so convert it and write the number alone{unit}"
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
    if key != "file" and (advice := number_advice(key, word)):
        return advice
    if key == "file" or word[0].isalpha():
        quoted = f"'{word}'" if "\\" in word else f'"{word}"'
        return f"text needs quotes; write {quoted}"
    return ""
