"""Rewrite a unit as data sheets and telemetry print it into the form that Pint reads."""

import re

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SIGNS = {
    "\N{MASCULINE ORDINAL INDICATOR}": "°",
    "\N{RING ABOVE}": "°",
    "\N{DOUBLE PRIME}": "arcsec",
    "\N{PRIME}": "arcmin",
    "\N{MINUS SIGN}": "-",
    "\N{NON-BREAKING HYPHEN}": "-",
    "\N{MIDDLE DOT}": " ",
    "\N{DOT OPERATOR}": " ",
    "\N{BULLET OPERATOR}": " ",
    "\N{BULLET}": " ",
    "\N{MULTIPLICATION SIGN}": " ",
    "\N{DIVISION SLASH}": "/",
    "\N{VULGAR FRACTION ONE HALF}": "^0.5",
}
# These mean the same in capitals.
_WORDS = {word: word for word in "deg degree degrees rad sec hr rpm krpm arcsec arcmin".split()} | {
    "hz": "Hz",
    "rev": "turn",
    "revs": "turn",
    "dps": "(deg/s)",
    "mdps": "(mdeg/s)",
    "dph": "(deg/h)",
    "asec": "arcsec",
    "cps": "Hz",
    "gauss": "si_gauss",
    "mgauss": "millisi_gauss",
    "milligauss": "millisi_gauss",
}
# Pint has these too, but its gauss cannot be converted to tesla, and its mil is a tenth of the usual one.
_SYMBOLS = {"G": "si_gauss", "mG": "millisi_gauss", "mil": "nato_mil", "mils": "nato_mil", "Grad": "grade"}
DEFINITIONS = ("si_gauss = 1e-4 * tesla", "nato_mil = turn / 6400")

_RULES = (
    (r"\^?([⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+)", lambda match: f"^{match[1].translate(_SUPERSCRIPTS)}"),
    (r"\^\^", "^"),
    (r"(?:\^|\*\*)\s*\((-?\d)/2\)", lambda match: f"^{int(match[1]) / 2:g}"),
    (r"(?:\^|\*\*)\s*\((-?[\d.]+)\)", r"^\1"),
    (r"(?:√|\bsqrt|\broot|\brt)[ \-]?\(([^()]+)\)", r" ((\1)^0.5)"),
    (r"(?:√|\bsqrt|\broot|\brt)[ \-]?((?i:hz|hours?|hr|h|sec|s))\b(\^\d)?", r" ((\1\2)^0.5)"),
    (r"\barc[ \-](sec|min)", r"arc\1"),
    (r"\b(?:r|U|tr)/min\b", "rpm"),
    (r"\b([kcm]?m)s(-[12])\b", r"\1 s\2"),
    (r"(?<=[A-Za-z])(-?[1-4])(?![\w.])", r"^\1"),
    (r"(?<=[\w)])[\-.](?=[^\W\d])", " "),
    (r"\b((?:da|[cmkuµμ])?N)ms\b", r"\1 m s"),
    (r"\b((?:da|[cmkuµμ])?N)(cm|mm|m|s)\b", r"\1 \2"),
    (r"\b(k?g|m?A)(cm|mm|m)(?=\^2)", r"\1 \2"),
    # Times a length, or a length and a time, an ounce or a pound is a force.
    (r"\b(oz|lb)s? ?(in|ft)\b(?!\s*(?:\^|\*\*))", r"force_\1 \2"),
    (r"\b(in|ft) ?(oz|lb)s?\b", r"force_\2 \1"),
    ("force_oz", "force_ounce"),
    ("force_lb", "force_pound"),
    (r"^/", "1/"),
)
# A hyphen or a dot binds more tightly than a stroke, so that "N/m-s" is N/(m s).
_TIGHT_DIVISOR = re.compile(r"/\s*([^\W\d][\w^]*(?:[\-.][^\W\d][\w^]*)+)")


def _word(match: re.Match[str]) -> str:
    return _SYMBOLS.get(match[0]) or _WORDS.get(match[0].lower(), match[0])


def for_pint(unit: str) -> str:
    text = _TIGHT_DIVISOR.sub(
        lambda match: match[0] if re.match("r(oo)?t|sqrt|arc", match[1]) else f"/({match[1]})", unit
    )
    text = text.translate(str.maketrans(_SIGNS))
    for pattern, replacement in _RULES:
        text = re.sub(pattern, replacement, text)
    return re.sub(r"\w+", _word, text).strip()
