"""What dates, times and numbers look like. Each pattern also matches with every digit replaced by 0."""

import math
import re

LONGEST_STAMP = 90
_MONTH_NAMES = (
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz mrt maa",
    "apr avr abr",
    "may mai mei mag maj",
    "jun juin giu",
    "jul juil lug",
    "aug aoû ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic des",
)
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTH = rf"(?:{'|'.join(MONTHS)})[^\W\d]{{0,7}}"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]{0,8}\.?,?\s+)?"
_DATES = (
    r"(?P<year>\d{4})\s?[-/.年년]\s?(?P<month>\d\d?)\s?[-/.月월]\s?(?P<day>\d\d?)[日일.]?",
    r"(?P<first>\d\d?)(?P<mark>[-/.])\s?(?P<second>\d\d?)(?P=mark)\s?(?P<third>\d{4}|\d\d)(?!\d)",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<name>{_MONTH})\.?,?[-/ ]?(?P<year>\d{{4}}|\d\d)(?!\d)",
    rf"(?P<name>{_MONTH})\.?[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<year>\d{{4}})",
    r"(?P<year>(?:19|20|21|00)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?![.,]\d)(?!\d\d(?:\d|\d{3})?(?:\.\d+)?$)",
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<seconds>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    r"(?:\s*(?P<half>[ap])\.?m\.?|\s*uhr)?"
    r"\s*\(?(?P<zone>z|[a-z]{2,4}[tzc])?\s?(?:(?P<sign>[-+−])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?\)?"
    r"(?:\[[\w/+-]+\])?"
)
# Without a year, only a clock time after it tells a date from a number.
_YEARLESS_DATES = (
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)\.?",
    rf"(?P<day>\d\d?)\.?[- ]?(?P<name>{_MONTH})\.?",
    rf"(?P<name>{_MONTH})\.?[- ](?P<day>\d\d?)",
)
_STAMPS = [
    *(re.compile(rf"{date},?\s+(?=\d\d?:\d\d){_CLOCK}", re.IGNORECASE) for date in _YEARLESS_DATES),
    *(re.compile(rf"'?{_WEEKDAY}{date}(?:(?:[T\s,:_]*|\sat\s){_CLOCK})?", re.IGNORECASE) for date in _DATES),
]
RANGE_MARK = re.compile(r"\s+(?:-|to|bis)\s+|\s*[–—]\s*|(?<=[\dZ])/(?=\d{4}-)")
# The two passes of the hour that repeats are at times written 2A and 2B.
_TIME_OF_DAY = r"(\d\d?)[AB]?(:\d\d(?::\d\d(?:\.\d+)?)?)?(\s*[ap]m)?(?:\s*(?:uhr|h))?"
_CLOCK_CELL = re.compile(
    rf"{_TIME_OF_DAY}(?:\s*(?:[-–—~]|to|bis)\s*{_TIME_OF_DAY})?(\s*\(?(?:z|[a-z]{{2,3}}[tcz]|\+\d\d:?\d\d)\)?)?",
    re.IGNORECASE,
)
_SLOT_NUMBER = re.compile(r"(?:h|he|hh|hour ?|p|sp)?([0-9]{1,7})(?:\.0*|[ab*])?", re.IGNORECASE)
_MIDNIGHT = re.compile(r"(?<=\d)[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)$")
_MISSING = re.compile(
    r"[-–—?.*]*|#.*[!?]|#?n[./]?[aevd]\.?|<na>|-?nan|nat|null|\(null\)|nil|none|unknown|unavailable|missing|"
    r"no data|k\.\s?a\.|\\n",
    re.IGNORECASE,
)
SUMMARY = re.compile(r"#|(grand |sub)?total|sum|gesamt|average|avg|mean|mittel|min|max|(off[- ]?)?peak", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−(]?[€$£¥]?\s?[-+]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[-)]?\s?[a-zA-Z€$£¥%/]{0,8}")


def match_stamp(text: str) -> re.Match[str] | None:
    """Match a stamp, or the one that a range starts with."""
    start = RANGE_MARK.split(text)[0]
    return next(filter(None, (pattern.fullmatch(start) for pattern in _STAMPS)), None)


def is_stamp(text: str) -> bool:
    """Whether the text is a date, with or without a time, or a range that starts with one."""
    is_likely = 6 <= len(text) <= 2 * LONGEST_STAMP and not text.startswith("0000")
    return is_likely and match_stamp(text) is not None


def without_midnight(stamp: str) -> str:
    """Workbooks, and exports from them, write a bare date with the time 00:00:00."""
    return _MIDNIGHT.sub("", stamp)


def has_clock(stamp: str) -> bool:
    match = match_stamp(without_midnight(stamp))
    return is_numeric_stamp(stamp) if match is None else match["hour"] is not None


def clock_text(text: str) -> str | None:
    """Return a time of day or a range of them, such as "7-8", as it is written after a date: "7:00 - 8:00"."""
    if not (match := _CLOCK_CELL.fullmatch(text)):
        return None
    hour, minutes, half, last_hour, last_minutes, last_half, zone = (part or "" for part in match.groups())
    is_hour_range = bool(last_hour) and (int(last_hour) - int(hour)) % 24 == 1
    if not (minutes or half or is_hour_range):
        return None
    end = f" - {last_hour}{last_minutes or ':00'}{last_half}{zone}" if last_hour else ""
    return f"{hour}{minutes or ':00'}{half}{zone}{end}"


def bare_clock_text(text: str) -> str | None:
    """Likewise for "0730", "730" and "7.30", which are times only under a heading that says so."""
    match = re.fullmatch(r"([01]?[0-9]|2[0-4])[.h]?([0-5][0-9])", text.zfill(3) if text else "")
    return match and f"{match[1]}:{match[2]}"


def slot_number(text: str) -> float:
    """Return the number in "7", "H07" or "3B", or NaN."""
    match = _SLOT_NUMBER.fullmatch(text)
    return float(match[1]) if match else math.nan


def is_numeric_stamp(text: str) -> bool:
    """Whether the text could be Unix seconds or milliseconds, or a spreadsheet's day number."""
    return re.fullmatch(r"[12]\d{9}(\d{3})?(\.\d+)?|[345]\d{4}([.,]\d+)?|[345]\.\d+e\+04", text) is not None


def is_number(text: str) -> bool:
    return len(text) <= LONGEST_STAMP and _NUMBER.fullmatch(text) is not None and not is_stamp(text)


def is_missing(text: str) -> bool:
    return not text[-1:].isdigit() and _MISSING.fullmatch(text) is not None
