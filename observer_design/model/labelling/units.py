"""What the spelling of a physical unit means, so that two can be compared. Nothing here converts a value."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

# Each unit's size in those above it, then its symbols, then its words. A base unit has no size. A star marks a unit
# that takes prefixes.
_TABLE = """
* : m : meter metre
* : g : gram
* : s : sec second
* : A : amp ampere
* : K : kelvin
* : rad : radian
* : mol : mole
: % : percent pct perc %rh rh%
1 K : C : celsius centigrade
0.555555556 K : F : fahrenheit
0.1 % : ‰ : permille
1e-4 % : ppm :
1e-7 % : ppb :
60 s : min : minute
3600 s : h : hr hour
86400 s : d : day
0.0174532925 rad : ° deg : degree
6.28318531 rad : rev U : revolution turn
1 rev/min : rpm :
* 1 rev/s : Hz : hertz rps
0.01 m : cm : centimeter centimetre
1e-6 m : : micron
0.0254 m : in : inch inches
0.3048 m : ft : foot feet
1609.344 m : mi : mile
1 m/s : mps :
1 m/s2 : mps2 mss :
1 km/h : kph kmh kmph :
1 mi/h : mph :
1852 m/h : kt : knot
1 deg/s : dps :
* 1e-3 m3 : L l : liter litre
3.785411784 L : gal : gallon
1 L/min : lpm :
1 gal/min : gpm :
1 ft3/min : cfm :
1000 kg : t : tonne
453.59237 g : lb : pound
* 1 kg m/s2 : N : newton
4.44822162 N : lbf :
9.80665 N : kgf :
* 1 N m : J Nm : joule
* 1 J/s : W : watt
745.7 W : hp :
* 1 W h : Wh :
* 1 A h : Ah :
* 1 W/A : V : volt
* 1 V/A : Ω Ohm : ohm
* 1 V s/m2 : T : tesla
* 1 N/m2 : Pa : pascal
100 Pa : hPa :
* 1e5 Pa : bar : bar
101325 Pa : atm :
6894.757 Pa : psi :
133.3224 Pa : mmHg Torr :
3386.389 Pa : inHg :
"""
_PREFIXES = [("n", "nano", -9), ("μu", "micro", -6), ("m", "milli", -3)]
_PREFIXES += [("k", "kilo", 3), ("M", "mega", 6), ("G", "giga", 9)]
# The sign or word for a degree before a scale of temperature, also as a wrong encoding leaves it.
_DEGREES = re.compile(r"(?:Â?°|\ufffd|\b(?:deg(?:rees?)?\.?|grad|o))[ _]?(?=[CFK]\b|celsius|fahr|kelvin)", re.I)
_FACTOR = re.compile(r"[ *·⋅.(-]*(%rh|rh%|[%‰°]|[^\W\d_]+)(?:(\^\(?|\*\*)?([-+]?[1-4]))?[ .)]*", re.IGNORECASE)
_LONGEST = 40
# Sizes whose logarithms are closer than this are the same.
_SAME_SIZE = 1e-5


class Meaning(NamedTuple):
    """A physical unit in a form that can be compared, whatever its spelling.

    It holds the powers of the base units and the logarithm of its size. `zero` names the scale, C or F, if its zero is
    not the absolute one.
    """

    powers: frozenset[tuple[str, int]]
    size: float
    zero: str = ""

    def is_same(self, other: "Meaning") -> bool:
        return (self.powers, self.zero) == (other.powers, other.zero) and abs(self.size - other.size) < _SAME_SIZE


Meanings = frozenset[Meaning]


@lru_cache(maxsize=1024)
def meanings(spelling: str, *, in_any_case: bool = False) -> Meanings:
    """The physical units that a spelling may stand for: none if it is unknown, and two for mv, which is mV or MV."""
    text = _DEGREES.sub("", _plain(spelling))
    # As an inverse time, ms⁻¹ is too rare to count.
    text = re.sub(r"\bms(?=\^?-\d)", "m s", re.sub(r"(?i)[ _]per[ _]", "/", text))
    found = _parsed(text, *_known(), in_any_case) if len(text) <= _LONGEST else frozenset()
    if text.casefold() in ("°", "deg", "degree", "degrees"):
        return found | meanings("C") | meanings("F")
    # 1/s counts turns or radians.
    if found and all(meaning.powers == {("s", -1)} for meaning in found):
        powers = frozenset({("rad", 1), ("s", -1)})
        return frozenset(Meaning(powers, each.size + turn) for each in found for turn in (0, math.log(math.tau)))
    return found


def is_same_unit(first: str, second: str) -> bool:
    """Whether these are certainly spellings of one unit."""
    one, other = meanings(first), meanings(second)
    if one and other and len(one) == len(other):
        return all(may_agree(frozenset([meaning]), other) for meaning in one)
    return _plain(first).replace(" ", "") == _plain(second).replace(" ", "") or {first, second} == {"1", "-"}


def may_agree(first: Meanings, second: Meanings) -> bool:
    return any(one.is_same(other) for one, other in product(first, second))


def are_of_one_kind(first: Meanings, second: Meanings) -> bool:
    """Whether both may measure the same quantity, as °C and °F do."""
    return any(one.powers == other.powers for one, other in product(first, second))


def _plain(spelling: str) -> str:
    return unicodedata.normalize("NFKC", re.sub("[º˚]", "°", spelling)).replace("\u2212", "-").strip()


def _parsed(text: str, exact: dict[str, Meaning], folded: dict[str, set[Meaning]], in_any_case: bool) -> Meanings:
    """The units that a product of symbols with powers, such as kg m/s2, may stand for. All after a slash divides."""
    factors: list[tuple[set[Meaning], int]] = []
    for place, part in enumerate(re.sub(r"^1? ?/", "/", text).split("/")):
        if _FACTOR.sub("", part) or (place and not part):
            return frozenset()
        for word, caret, power in _FACTOR.findall(part):
            is_exact = word in exact and not in_any_case
            options = {exact[word]} if is_exact else folded.get(word.casefold(), set())
            # In L2 or V1, the digit is part of a name.
            if power.isdigit() and not caret:
                options = {each for each in options if power != "1" and each.powers in ({("m", 1)}, {("s", 1)})}
            factors.append((options, int(power or 1) * (-1 if place else 1)))
    if len(factors) == 1 and factors[0][1] == 1:
        return frozenset(factors[0][0])
    found = set()
    for choice in product(*(options for options, _ in factors)) if 0 < len(factors) < 6 else ():
        powers: Counter[str] = Counter()
        for meaning, (_, power) in zip(choice, factors, strict=True):
            powers.update({base: power * each for base, each in meaning.powers})
        size = sum(meaning.size * power for meaning, (_, power) in zip(choice, factors, strict=True))
        found.add(Meaning(frozenset(each for each in powers.items() if each[1]), size))
    return frozenset(found)


@cache
def _known() -> tuple[dict[str, Meaning], dict[str, set[Meaning]]]:
    """The look-up tables of known units: the meaning of each symbol, and those of each symbol or word in lower case."""
    exact: dict[str, Meaning] = {}
    folded: dict[str, set[Meaning]] = defaultdict(set)
    for line in _TABLE.strip().split("\n"):
        definition, symbols, words = (part.split() for part in line.lstrip("*").split(":"))
        if definition:
            (base,) = _parsed(" ".join(definition[1:]), exact, folded, False)
            zero = symbols[0] if symbols in (["C"], ["F"]) else ""
            unit = Meaning(base.powers, base.size + math.log(float(definition[0])), zero)
        else:
            unit = Meaning(frozenset({(symbols[0], 1)}), 0.0)
        for letters, prefix, exponent in [([""], "", 0), *(_PREFIXES if line[0] == "*" else ())]:
            meaning = unit._replace(size=unit.size + exponent * math.log(10))
            spelt = [letter + symbol for letter in letters for symbol in symbols]
            exact |= dict.fromkeys(spelt, meaning)
            for each in (*spelt, *(prefix + word + plural for word in words for plural in ("", "s"))):
                folded[each.casefold()].add(meaning)
    return exact, dict(folded)
