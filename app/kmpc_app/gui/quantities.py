"""Numbers as engineers type and read them."""

import re
import unicodedata

from kmpc_core.errors import InputError
from kmpc_core.settings.si_prefixes import number_and_prefix

_EXPONENTS = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))(?:[eE]([-+]?\d{1,3}))?\s*([pnuμmkKMG]?)", re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def parse_quantity(text: str, unit: str = "") -> float:
    """Takes 4.56m, 4560u, 4,56e-3 and, for a unit of F, 4.56 mF. A share may be typed as 2%."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    percent = not unit and plain.endswith("%")
    unit = "%" if percent else unit
    found = _QUANTITY.fullmatch(plain) or _QUANTITY.fullmatch(plain.removesuffix(unit).strip())
    if not found:
        raise InputError(f"{text.strip()[:30]!r} is not a number such as 4.56m, 4560u or 4,56e-3")
    if _THOUSANDS.fullmatch(found[1]) and not found[2]:
        whole, decimal = found[1].replace(",", ""), found[1].replace(",", ".").rstrip("0").rstrip(".")
        raise InputError(f"{found[1]} could be {whole} or {decimal}: type one of those")
    return float(f"{found[1].replace(',', '.')}e{int(found[2] or 0) + _EXPONENTS[found[3]] - 2 * percent}")


def field_text(value: float, unit: str, digits: int = 9) -> str:
    """For a field, whose unit stands beside it: 4.56m."""
    return "".join(number_and_prefix(value, unit, digits))
