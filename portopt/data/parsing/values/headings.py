"""What the headings of columns mean. Vendors differ in their words, so the words are all kept here."""

# ruff: noqa: SIM905

import functools
import re
import unicodedata
from collections.abc import Iterable

DATES = frozenset(
    "date dates datetime time timestamp day month week year period observationdate tradedate tradingday "
    "tradingdate pricedate navdate asof asofdate datadate caldt dlycaldt mthcaldt dt dtyyyymmdd yyyymm "
    "yyyymmdd effectivedate trddt datum data fecha dato 日付 日期 일자 날짜 дата".split()
)

# Each list is in order of preference.
SYMBOLS = (
    "ticker symbol tickersymbol asset assets tic sym permno ric isin cusip sedol instrument security code "
    "secid securityid assetid id stock fund name company variable wkn gvkey lpermno figi permid conid "
    "stkcd schemecode".split()
)
PERMANENT = "permno lpermno gvkey secid securityid figi permid conid permaticker compositefigi fsymid".split()
# These identifiers survive a change of ticker, but are replaced after some corporate actions.
REGISTERED = "isin cusip sedol wkn".split()
ADJUSTED = (
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjustedclosingprice "
    "adjclosingprice adjustedcloseprice totreturnindexgrossdvds totalreturnindex adjustmentclose "
    "調整後終値 基準価額分配金再投資 수정종가".split()
)
UNADJUSTED = "unadjustedclose unadjclose closeunadj closeunadjusted rawclose".split()
CLOSES = (
    "close closelast closeprice closingprice closing pxlast lastprice price prices prc prccd dlyprc "
    "mthprc prccm schlusskurs schluss kurs zuletzt cloture dernier cierre ultimo chiusura fechamento "
    "slotkoers zamkniecie clsprc netassetvalue slutkurs stangningskurs lukkekurs kapanis цена закрытие "
    "終値 基準価額 收盘 收盘价 收盤 收盤價 单位净值 종가".split()
)
LOG_RETURNS = ["logreturn", "logreturns", "logret"]
RETURNS = [
    *"totalreturn return returns ret dlyret mthret dailyreturn weeklyreturn monthlyreturn".split(),
    *["simplereturn", "returnpct", "rendite", *LOG_RETURNS],
]
TOTAL_RETURNS = [
    "trt1m",
    "dretwd",
    "mretwd",
    "totret",
    *(name for name in RETURNS if name not in LOG_RETURNS),
]
WEIGHTS = (
    "weight weights targetweight indexweight benchmarkweight portfolioweight weightpct allocation".split()
)
SIGNALS = "signal score alpha forecast prediction expectedreturn expectedreturns value".split()
# Yahoo's closes are already adjusted for splits. A running factor is the product of all later splits.
PAST_SPLITS = ["stocksplits", "splits"]
RUNNING_FACTORS = "ajexdi ajexm cfacpr dlycumfacpr".split()
SPLITS = [*"splitcoefficient splitfactor splitratio split stocksplit".split(), *RUNNING_FACTORS, *PAST_SPLITS]
ADJUSTMENT_FACTORS = frozenset(["trfd", "adjfactor", "adjustmentfactor"])
# These words are also tickers or factors, so they mean a price only beside other fields.
WEAK_PRICES = ["last", "nav", "settle", "value", "level", "px"]
PRICES = [*ADJUSTED, *CLOSES, *WEAK_PRICES]
OTHER_FIELDS = frozenset(
    "open high low volume vol openint openinterest dividends dividend capitalgains change "
    "chg changepercent vwap bid ask per turnover marketcap sharesoutstanding totalnetassets adjopen adjhigh "
    "adjlow adjvolume pxopen pxhigh pxlow pxvolume pxbid pxask openprice highprice lowprice eroffnung erster "
    "hoch tief volumen ouverture apertura maximo minimo otwarcie najwyzszy najnizszy wolumen "
    "opnprc hiprc loprc откр макс мин объем 始値 高値 安値 出来高 純資産総額 开盘 开盘价 最高 最低 "
    "成交量 開盤價 最高價 最低價 시가 고가 저가 거래량".split()
).union(SPLITS)
FIELDS = frozenset([*PRICES, *RETURNS, *OTHER_FIELDS])

CURRENCY = frozenset(
    "currency currencies currencycode quotecurrency pricecurrency tradingcurrency ccy cur curr crncy curcd "
    "curcdd curcdm wahrung waehrung devise divisa moneda moeda valuta waluta валюта 通貨 币种 货币".split()
)

TOTAL = re.compile(r"((grand|account|portfolio|sub) ?)?([Tt]otals?|[Ss]um|[Ss]umme|[Gg]esamt)")
SUMMARY = re.compile(
    rf"{TOTAL.pattern}|average|mean|median|min(imum)?|max(imum)?|count|st(d|andard)?\.? ?dev\w*\.?|volatility"
    r"|mittelwert|moyenne|.*:",
    re.IGNORECASE,
)
INTEREST_RATE = re.compile(
    r"DGS\d+(MO)?|DTB\d+(WK|YR)?|TB\d+(MS|YR)|W?GS\d+(M|MO|YR)?|DFF|FEDFUNDS|EFFR|SOFR\w*|\^(IRX|FVX|TNX|TYX)"
)
TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=-]{0,7}")
BLOOMBERG_TICKER = re.compile(r".+ (Equity|Index|Comdty|Curncy|Govt|Corp)")


def fold(text: str) -> str:
    """Text in lower case without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.lower().replace("\u0131", "i"))
    return unicodedata.normalize("NFC", "".join(x for x in letters if not unicodedata.combining(x)))


@functools.lru_cache(maxsize=16_384)
def word(heading: str) -> str:
    """A heading in normal form: ``<CLOSE>``, ``4. close`` and ``Close (USD)`` all give ``close``."""
    bare = re.sub(r"^\d\. |\.\d+$|(?<=.)\s*[(\[][^)\]]*[)\]]$", "", fold(heading))
    return re.sub(r"[\W_]", "", bare)


def respellings(names: Iterable[str]) -> list[list[str]]:
    """The groups of names that differ only in case, accents or punctuation, such as BRK.B and brk-b."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(re.sub(r"[\W_]+", ".", fold(name)).strip("."), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def preferred(headings: dict[int, str], words: list[str]) -> list[int]:
    """The columns whose heading is the first of `words` that any of them has."""
    spelled = {column: word(heading) for column, heading in headings.items()}
    present = set(spelled.values())
    best = next((candidate for candidate in words if candidate in present), None)
    return [column for column, spelling in spelled.items() if spelling == best]


def is_summary(text: str) -> bool:
    """Whether a label is that of a total, a statistic or a remark. ``SUM`` and ``MAX`` are tickers."""
    return bool(SUMMARY.fullmatch(text)) and not (len(text) < 5 and TICKER.fullmatch(text))


def says_percent(heading: str) -> bool:
    """Whether a heading ends by giving its unit as percent."""
    return bool(re.search(r"(?<!\d)%\W*$|[ _(](pct|percent)\W*$", heading, re.IGNORECASE))
