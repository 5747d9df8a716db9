"""What the free text of a SEG-Y file's textual header says about its samples."""

import re

from hpcfwi.formats.units import FOOT

OWN_MARK = "WRITTEN BY HPCFWI"

_TIME = re.compile(
    r"TWO.WAY (TRAVEL.?)?TIME|\bTWT\b|\b(IN|TO) TIME\b(?!.MIGRAT)|TIME.DOMAIN|DOMAIN\W+TIME"
)
_TIME_PROCESSING = re.compile(r"\bPSTM\b|TIME.MIGRAT")
# A clause about what the samples were made from, which says nothing about their own axis.
_ANCESTRY = re.compile(r"\b(FROM|INPUTS?|BASED ON|USING)\b((?!\bTO\b|\bC ?\d+ )[^,;\n]){0,76}")
_DEPTH_STEP = re.compile(
    r"\b(?:DZ|(?:DEPTH|SAMPLE|SAMPLING) (?:STEP|INTERVAL|INCREMENT|RATE))[ :=]*"
    r"(\d+(?:\.\d+)?) ?(M|MET(?:ER|RE)S?|FT|FEET)\b"
)
_DEPTH = re.compile(
    r"(?<!MODEL )\b(IN|TO) DEPTH\b|DEPTH.(DOMAIN|MIGRAT|STEP|INTERVAL|SAMPL|INCR)"
    r"|DEPTH.(VELOC|MODEL|STACK|CONVER)"
    r"|DOMAIN\W+DEPTH|\bP(RE)?SDM\b|VELOCITY MODEL IN DEPTH"
)
_RMS = re.compile(r"\b(RMS|STACKING|NMO)\W+VEL|\bVRMS\b")
_INTERVAL = re.compile(r"INTERVAL\W+VEL|\bVINT\b|\bDIX\b")
_UNITS = {
    "ft/s": r"\b(FT|FEET) ?(/|PER) ?S",
    "km/s": r"\bKM ?/ ?S",
    "m/s": r"\bM ?/ ?S|MET(ER|RE)S PER S",
}


def stated_domain(text: str) -> str | None:
    """Return `time` or `depth` if the text names only that one as the vertical axis.

    Time migration and stacking velocities do not name it, since depth models are built from them.
    """
    own = _ANCESTRY.sub("", text.upper())
    if _DEPTH.search(text.upper()) or stated_depth_step(text):
        return None if mentions_time(own) else "depth"
    return "time" if _TIME.search(own) else None


def mentions_time(text: str) -> bool:
    """Return whether the text speaks of a time axis, or of processing that has one."""
    upper = text.upper()
    return bool(_TIME.search(upper) or _TIME_PROCESSING.search(upper) or _names_rms(upper))


def stated_depth_step(text: str) -> float | None:
    """Return the depth step in m that the text gives, as in `DZ = 10 M`, or None."""
    found = _DEPTH_STEP.search(text.upper())
    return float(found[1]) * (FOOT if found[2].startswith("F") else 1) if found else None


def states_rms(text: str) -> bool:
    """Return whether the text calls the samples RMS or stacking velocities, not interval ones."""
    return _names_rms(_ANCESTRY.sub("", text.upper())) and _names_rms(text.upper())


def _names_rms(upper: str) -> bool:
    return bool(_RMS.search(upper)) and not _INTERVAL.search(upper)


def stated_velocity_unit(text: str) -> str | None:
    """Return the one unit of velocity that the text names, or None."""
    found = [unit for unit, pattern in _UNITS.items() if re.search(pattern, text.upper())]
    return found[0] if len(found) == 1 else None


def with_velocity_unit(text: str, unit: str) -> str:
    """Return the text with `unit` in place of the one unit of velocity that it names, if any."""
    if not (stated := stated_velocity_unit(text)):
        return text
    return re.sub(rf"(?:{_UNITS[stated]})[A-Z]*", unit.upper(), text, flags=re.IGNORECASE)
