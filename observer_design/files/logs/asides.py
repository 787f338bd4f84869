"""Notice where the text that the reader passes over says that the numbers do not mean what they seem to."""

import re
from collections.abc import Iterator, Mapping

from .cells import quoted

# Each topic has the value that changes nothing, the words that count only with a value, and those that count alone.
_TOPICS = {
    "a scale": (
        1,
        r"(?<!full.)(?<!small.)scal(e|ing)|gains?|multipl(y|ier)|divi(de|sor|der)|(?<!power.)factors?|slope|atten\w*"
        r"|sensitivity|lsb|calibration|conversion|(?<!\d)[x\u00d7*](?= ?(10+|0?[.,]0*1)\b)",
        r"(?<=e[+-]\d\d) \*|"  # MATLAB's common factor, as in 1.0e+03 *
        r"(un|pre)?scaled|multiplied|divided|uncalibrated|normali[sz]ed|(raw|adc|in|per) (counts?|codes?|bits?)"
        r"|raw (values?|readings?|units?|adc)|(ten|hundred|thousand)ths of|in (hundreds|thousands)|cumulative",
    ),
    "an offset or a delay": (
        0,
        r"(?<!utc.)(?<!gmt.)offsets?|bias|tare|intercept|add|subtract|delays?|lags?|latency|skew|(time|zero).?shift",
        r"shifted|delayed|subtracted|(relative to|deviations? from) (?!(the )?(start|trigger|first))\w+",
    ),
    "a sign": (1, r"sign", r"polarity|invert(ed)?(?!.pend)|reversed|negated|flipped|sign convention|opposite sign"),
    "invalid readings": (
        None,
        r"missing|invalid|sentinel|no.?data|(fill|error|bad|null|na|nan).?(value|code|reading)s?|over.?(range|flow|load)"
        r"|out.of.range|burn.?out|disconnected",
        r"clipped|saturated|interpolated|(is|are|was|were) invalid",
    ),
}
_WORDS = [
    (topic, neutral, re.compile(rf"(?i)(?<![a-z])(?:{valued}|(?P<alone>{alone}))(?![a-z])"))
    for topic, (neutral, valued, alone) in _TOPICS.items()
]
# Dates, times of day, years and labels such as "run 3" or CH1 state no value.
_NO_VALUE = re.compile(
    r"(?i)\d+([-/:]\d+){2}\S*|\d+\.\d+\.\d+|(?<=[a-z] )20[1-3]\d\b"
    r"|\b(run|test|trial|rig|bench|no|id|channel)\W{1,2}\d+\b"
)
_NUMBER = re.compile(r"(?<![a-wyzA-Z\d.])-?\.?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
# What may stand between a value and its word: "2 s delay" and "-999 = missing", but not "Heater 2 calibration".
_ENDS_IN_VALUE = re.compile(r"(^\W*|[-.=:]|\ba )\d+ $|\d ?([^\s\d]{1,5}|means|marks|indicates|denotes) ?$")
_DENIAL = re.compile(r"(?i)\W*((no|none|off|false|normal|positive)\W*)+")


def topic_of(text: str) -> str | None:
    """What a log's comment says is special about its numbers, such as "a scale" or "a sign", or None if nothing."""
    # ScaleFactor is two words. Between other delimiters than commas, 0,1 is one number.
    text = _NO_VALUE.sub("", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", text))
    text = text if re.search(r",(?!\d)|[^\d],|,\d+[,.]", text) else text.replace(",", ".")
    found = [(match, topic, neutral) for topic, neutral, words in _WORDS for match in words.finditer(text)]
    for match, topic, neutral in found:
        # A word's values stand before the next topic, or else before the word, as in "-999 = missing".
        ends = [other.start() for other, each, _ in found if other.end() > match.end() and each != topic]
        before, after = text[: match.start()], text[match.end() : min(ends, default=None)]
        if _DENIAL.fullmatch(after) or re.search(r"(?i)\b(not|no|non)\W$", before):
            continue
        values = _NUMBER.findall(after) or _NUMBER.findall(before if _ENDS_IN_VALUE.search(before) else "")[-1:]
        if any(float(value) != neutral for value in values) or (match["alone"] and not values):
            return topic
    return None


def aside_doubts(asides: Mapping[str, str]) -> Iterator[str]:
    """Warnings that a log's unread text speaks of a scale, an offset or delay, a sign or invalid readings.

    Only the first text on each topic gets one. `asides` gives each text's place.
    """
    told: set[str | None] = {None}
    heads: list[str] = []
    for text, place in asides.items():
        # In a table of channels, the words stand above their values.
        cells = re.split(r"[\t;|]" if re.search(r"[\t;|]", text) else ",", text)
        heads = heads if 1 < len(cells) <= len(heads) else []
        for topic in map(topic_of, [text, *map(": ".join, zip(heads, cells, strict=False))]):
            if topic not in told:
                told.add(topic)
                yield (
                    f"{place} speaks of {topic}: {quoted(text)}. The numbers were read as they stand. If it applies to "
                    "them, correct them, and empty the cells of invalid readings. Then remove that text."
                )
        heads = heads or ([] if _NUMBER.search(text) else cells)
