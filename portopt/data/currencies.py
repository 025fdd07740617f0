"""Currency codes and signs, and which currency each asset is quoted in."""

# ruff: noqa: SIM905

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import pandas as pd
from pydantic import PlainValidator, WithJsonSchema

from portopt.core.labels import FrozenMapping
from portopt.core.notes import Note
from portopt.data.remarks import Remarks
from portopt.errors import ConfigError, DataError, listing, suggestion

MINOR_UNITS = {"GBp": "GBP", "ZAc": "ZAR", "ILA": "ILS"}
MINOR_PER_MAJOR = 100
LEFT_IN_MINOR_UNIT = "left_in_minor_unit"

# The codes recognised in cells and headings. Rarer ones, such as ALL and COP, are more often tickers.
CODES = (
    "USD EUR GBP GBp GBX GBx JPY CHF CAD AUD NZD HKD SGD CNY CNH INR KRW SEK NOK DKK PLN CZK HUF BRL MXN ZAR "
    "ZAc ZAC TRY ILS ILA ILa TWD THB IDR MYR RUB ISK"
).split()
# What each sign can stand for, the usual meaning first.
SIGNS = {
    sign: tuple(codes.split())
    for sign, codes in {
        "$": "USD CAD AUD NZD HKD SGD MXN TWD BRL ARS CLP COP",
        "¥": "JPY CNY CNH",
        "kr": "SEK NOK DKK ISK",
        "Rs": "INR PKR LKR",
        "C$": "CAD",
        "CA$": "CAD",
        "A$": "AUD",
        "AU$": "AUD",
        "US$": "USD",
        "NZ$": "NZD",
        "HK$": "HKD",
        "S$": "SGD",
        "NT$": "TWD",
        "MX$": "MXN",
        "R$": "BRL",
        "€": "EUR",
        "£": "GBP",
        "₹": "INR",
        "₩": "KRW",
        "₽": "RUB",
        "₺": "TRY",
        "₪": "ILS",
        "฿": "THB",
        "zł": "PLN",
        "Kč": "CZK",
        "Fr": "CHF",
    }.items()
}
_NO_USUAL_MEANING = ("kr",)
_ALIASES = {"GBX": "GBp", "ZAC": "ZAc"}


class Mark(NamedTuple):
    """A currency code or sign in a file. Unless it `is_certain`, it may be part of an asset's name."""

    text: str
    file: str
    is_certain: bool = True

    @property
    def meanings(self) -> tuple[str, ...]:
        """The currencies that it can stand for."""
        return SIGNS.get(self.text) or (currency_code(self.text),)


def currency_code(text: Any) -> str:
    """A code in standard form: capitals, but ``GBp`` for pence and ``ZAc`` for South African cents."""
    if not isinstance(text, str) or not re.fullmatch("[A-Za-z]{3}", text):
        raise ConfigError(f"should be a currency's code, such as USD, or GBp for pence, got {text!r}")
    return text if text in MINOR_UNITS else _ALIASES.get(text.upper(), text.upper())


def major_unit(code: str) -> str:
    """Pounds for pence, and the like; any other currency as it is."""
    return MINOR_UNITS.get(code, code)


def _base_currency(value: Any) -> str:
    code = currency_code(value)
    if code in MINOR_UNITS:
        raise ConfigError(f"should be a whole currency: use {MINOR_UNITS[code]}, not {value}")
    return code


def _currencies(value: Any) -> str | FrozenMapping[str]:
    if not isinstance(value, Mapping | pd.Series):
        return currency_code(value)
    codes = {}
    for asset, code in value.items():
        try:
            codes[str(asset)] = currency_code(code)
        except ConfigError as error:
            raise ConfigError(error.reason, (str(asset),)) from None
    return FrozenMapping(codes)


_CODE = {"type": "string", "pattern": "^[A-Za-z]{3}$"}
BaseCurrency = Annotated[str, PlainValidator(_base_currency), WithJsonSchema(_CODE)]
Currencies = Annotated[
    str | Mapping[Any, str],
    PlainValidator(_currencies),
    WithJsonSchema({"anyOf": [_CODE, {"type": "object", "additionalProperties": _CODE}]}),
]


def sole_currency(assets: Sequence[str], shown: Mapping[str, list[Mark]], remarks: Remarks) -> str | None:
    """The one currency that the files show for all the assets, if any. A mixture is refused."""
    meanings = {asset: _meanings(asset, shown[asset]) for asset in assets if asset in shown}
    common = _common(list(meanings.values()))
    if meanings and not common:
        examples = {shown[asset][0].text: asset for asset in reversed(meanings)}
        mixture = listing(f"{asset} in {text}" for text, asset in reversed(examples.items()))
        are_names = not any(mark.is_certain for asset in meanings for mark in shown[asset])
        other = "all, if they are really quoted in one" if are_names else "any that shows none"
        raise DataError(
            f"{listing(dict.fromkeys(shown[asset][0].file for asset in examples.values()))}: the currencies "
            f"are mixed ({mixture}); set `base_currency`, with a file of exchange rates as `fx`, and "
            f"`currencies` for {other}",
            option="base_currency",
        )
    if len(common) == 1 and common[0] in MINOR_UNITS:
        text = (
            f"Prices of {listing(meanings)} are in {common[0]}, and were not converted; set "
            f"`base_currency` to {major_unit(common[0])} to have them in the currency of the cash."
        )
        remarks.warnings.append(Note(text, LEFT_IN_MINOR_UNIT))
        return None
    is_sure = len(common) == 1 and len(meanings) == len(assets)
    return common[0] if is_sure and all(any(mark.is_certain for mark in shown[a]) for a in assets) else None


def assign_currencies(
    assets: Sequence[str],
    shown: Mapping[str, list[Mark]],
    stated: str | Mapping[Any, str] | None,
    base: str | None,
    known: Collection[str],
    remarks: Remarks,
) -> tuple[str, dict[str, str]]:
    """The base currency, and each asset's: from the options, or else the file, or else the base.

    `known` has every asset in the files, including those that were not requested.
    """
    named = dict.fromkeys(assets, stated) if isinstance(stated, str) else dict(stated or {})
    codes = {a: _checked(a, named[a], shown.get(a, []), remarks) for a in assets if a in named}
    codes |= _as_shown({a: shown[a] for a in assets if a in shown and a not in named}, base, remarks)
    rest = [asset for asset in assets if asset not in codes]
    if rest and (unknown := [asset for asset in named if asset not in known]):
        raise DataError(f"currencies: {listing(unknown)} not in the data; {suggestion(unknown[0], known)}")
    if base is None:
        majors = list(dict.fromkeys(map(major_unit, codes.values())))
        if rest or len(majors) > 1:
            fault = f"no currency is known for {listing(rest)}" if rest else f"there are {listing(majors)}"
            raise DataError(
                f"{fault}; set `base_currency` to the one in which to measure returns", option="base_currency"
            )
        base = majors[0]
    if rest:
        remarks.notes.append(f"No currency is given for {listing(rest)}, so it was taken to be {base}.")
    return base, {asset: codes.get(asset, base) for asset in assets}


def _common(groups: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(groups))
    return tuple(code for code in distinct[0] if all(code in other for other in distinct)) if groups else ()


def _meanings(asset: str, marks: list[Mark]) -> tuple[str, ...]:
    marks = [mark for mark in marks if mark.is_certain] or marks
    if common := _common([mark.meanings for mark in marks]):
        return common
    raise DataError(
        f"{listing(dict.fromkeys(mark.file for mark in marks))}: {asset} is quoted in several currencies "
        f"({listing(dict.fromkeys(mark.text for mark in marks))}); give all its prices in one"
    )


def _checked(asset: str, code: str, marks: list[Mark], remarks: Remarks) -> str:
    firm = [mark for mark in marks if mark.is_certain]
    if not firm or code in _meanings(asset, firm):
        return code
    conflict = f"{firm[0].file} shows {asset} in {firm[0].text}, but `currencies` says {code}"
    if any(mark.text != major_unit(code) for mark in firm):
        raise DataError(f"{conflict}; correct it, or leave it out", option="currencies")
    remarks.notes.append(f"{conflict}, which was used.")  # vendors often write GBP for GBp
    return code


def _as_shown(shown: Mapping[str, list[Mark]], base: str | None, remarks: Remarks) -> dict[str, str]:
    codes, assumed = {}, {}
    for asset, marks in shown.items():
        meanings, sign = _meanings(asset, marks), marks[0].text
        codes[asset] = meanings[0]
        if len(meanings) == 1:
            continue
        if sign in _NO_USUAL_MEANING or base in meanings[1:]:
            raise DataError(
                f"{marks[0].file} shows {asset} in {sign}, which can be {listing(meanings, most=4)}; "
                "set `currencies` to say which",
                option="currencies",
            )
        assumed[sign] = meanings[0]
    remarks.notes += [
        f"{sign} was read as {code}; set `currencies` if it is not." for sign, code in assumed.items()
    ]
    return codes
