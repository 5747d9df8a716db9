"""What the free text of a SEG-Y file's textual header says about its samples."""

import re

OWN_MARK = "WRITTEN BY HPCFWI"

_TIME = re.compile(
    r"TWO.WAY (TRAVEL.?)?TIME|\bTWT\b|\b(IN|TO) TIME\b"
    r"|TIME.DOMAIN|DOMAIN\W+TIME|\bPSTM\b|TIME MIGRAT"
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
    """Return `time` or `depth` if the text names only that one as the vertical axis."""
    is_time, is_depth = (
        bool(_TIME.search(text.upper()) or states_rms(text)),
        _DEPTH.search(text.upper()),
    )
    return None if is_time == bool(is_depth) else "time" if is_time else "depth"


def states_rms(text: str) -> bool:
    """Return whether the text speaks of RMS or stacking velocities, and not of interval ones."""
    return bool(_RMS.search(text.upper())) and not _INTERVAL.search(text.upper())


def stated_velocity_unit(text: str) -> str | None:
    """Return the one unit of velocity that the text names, or None."""
    found = [unit for unit, pattern in _UNITS.items() if re.search(pattern, text.upper())]
    return found[0] if len(found) == 1 else None


def with_velocity_unit(text: str, unit: str) -> str:
    """Return the text with `unit` in place of the one unit of velocity that it names, if any."""
    if not (stated := stated_velocity_unit(text)):
        return text
    return re.sub(rf"(?:{_UNITS[stated]})[A-Z]*", unit.upper(), text, flags=re.IGNORECASE)
