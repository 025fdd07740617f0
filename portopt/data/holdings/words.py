"""The vocabulary of brokers' exports: the headings of columns, and the labels of rows."""

# ruff: noqa: RUF001

import enum
import functools
import re

from portopt.data.holdings.money import CODES, MARK
from portopt.data.parsing.values.headings import fold, word

CASH = "CASH"


class Meaning(enum.Enum):
    """What a column holds. Each value lists its headings, in order of preference."""

    NAME = (
        "ticker symbol tickersymbol asset assets tic sym symbolcusip symboolisin symbolisin equitysymbol "
        "stocksymbol tradingsymbol symbole simbolo símboloisin tickerisin epic slice kortnamn 銘柄コード "
        "issuerticker emittententicker "
        "コード 证券代码 股票代码 代码 股票代號 證券代號 代號 종목코드 "
        "тикер permno ric isin codeisin isincode cusip sedol instrument security code secid "
        "securityid assetid id stock fund name company variable wkn financialinstrument"
    )
    DESCRIPTION = (
        "description securitydescription equitydescription investmentname securityname fundname companyname "
        "instrumentname holdingname name product produkt produit producto prodotto bezeichnung "
        "wertpapiername wertpapier libellé désignation nom nombre descripción nome descrizione titolo naam "
        "namn navn nazwa 銘柄名 銘柄名称 銘柄 证券名称 股票名称 名称 股票名稱 證券名稱 종목명 "
        "наименование investment investments security "
        "stock company instrument fund holding holdings yourinvestments"
    )
    IDENTIFIER = "isin codeisin isincode cusip sedol wkn conid"
    QUANTITY = (
        "shares quantity qty qtyquantity units position sharesheld numberofshares holding holdings stück "
        "stückzahl anzahl quantité cantidad noofshares numshares sharecount unitsheld numberofunits "
        "quantityheld ownedquantity sharesowned totalquantity totalshares currentquantity openquantity "
        "netqty netquantity longquantity longqty sharequantity sharesquantity sharespar pos stücknom "
        "stücknominal stücknominale stueck stk bestand menge aantal antal antall määrä quantità quantidade "
        "qté títulos ilość liczba počet adet количество 数量 保有数量 保有株数 持仓数量 股票余额 证券数量 "
        "庫存股數 持有股數 股數 보유수량 잔고수량 수량 volym nominal count"
    )
    SHORT_QUANTITY = "shortquantity shortqty sharesshort shortshares"
    WEIGHT = (
        "weight weights targetweight weightpct allocation target gewicht gewichtung poids peso weighting "
        "portfolioweight indexweight ofnetassets percentofnetassets offund offunds ofportfolio "
        "percentofportfolio ofaccount ofacct percentofaccount weging vikt pondération ponderación percent "
        "percentage pct fraction proportion anteil"
    )
    PRICE = (
        "lastprice currentprice marketprice markprice closeprice closingprice shareprice price last mark "
        "close unitprice latestprice localprice pricepershare mktprice nav ltp aktuellerkurs bewertungskurs "
        "schlusskurs letzterkurs kurs slotkoers koers cours derniercours clôture precio preço prezzo "
        "cotización senastekurs sistekurs цена 現在値 最新价 市价 現價 市價 현재가"
    )
    VALUE = (
        "marketvalue mktval mktvalue mktvalmarketvalue currentvalue positionvalue endingvalue totalvalue "
        "value curval valuation equity basevalue marketvaluebase valuebase marktwert kurswert wert "
        "gesamtwert waarde valeur valorisation valor valore controvalore marknadsvärde värde verdi værdi "
        "wartość стоимость 評価額 時価評価額 市值 最新市值 평가금액"
    )
    LOCAL_VALUE = "localvalue localmarketvalue lokalewaarde lokalerwert valeurlocale valorlocal valorelocale"
    AMOUNT = (  # usually money, but shares if it gives the value when multiplied by the price
        "amount balance betrag saldo montant importe bedrag importo belopp beløb beløp kwota tutar сумма "
        "金額 金额 금액"
    )
    OTHER_MONEY = (
        "worth notional exposure mv money capital total sum investedamount dollaramount netassets gain "
        "gainloss profit pl pnl"
    )
    COST = (
        "cost costbasis costbasistotal totalcost costprice costpershare costshare unitcost averagecost "
        "avgcost averagecostbasis averageprice avgprice purchaseprice pricepaid buyprice openprice bookcost "
        "bookvalue tradeprice costbasisprice costbasismoney invested investedvalue kaufkurs kaufwert "
        "einstandskurs einstandswert pru einstand"
    )
    LOT = "lot lotid taxlot tradedate purchasedate dateacquired acquired acquisitiondate opendate kaufdatum"
    AS_OF = "asof asofdate reportdate cobdate positiondate statementdate valuationdate stichtag"
    DATE = f"{AS_OF} date datum"
    ACCOUNT = (
        "accountnumber accountno accountid clientaccountid account acct accountname accountnickname "
        "portfolio portfolioname plannumber depotnummer depot kontonummer konto compte cuenta conto "
        "rekening 口座 accounttype"
    )
    SIDE = (
        "side longshort ls direction positiontype position buysell action richtung sens type postype "
        "longshortindicator bs transaction activity operation tradetype sign seite lado posición "
        "posizione segno 売買 売買区分 方向 多空"
    )
    TERM = "term holdingperiod holdingterm taxterm gainterm duration maturity horizon"
    KIND = "securitytype assetclass assetcategory assettype instrumenttype producttype category type typ"
    CURRENCY = (
        "currency ccy currencyprimary localccy localcurrency instrumentcurrency währung valuta devise "
        "divisa moneda waluta"
    )
    EXCHANGE = "exchange listingexchange market börse"
    MULTIPLIER = "multiplier mult contractsize"
    DETAIL = "datadiscriminator levelofdetail"
    UNIT = "unit einheit einheitskennzeichen"
    STATUS = "status"
    TRADE = (
        "transactiontype transcode transactiondate settlementdate settledate activitydate proceeds "
        "netamount principalamount commfee tprice orderid ordertype buchungstag geschäftstag datesold"
    )

    @functools.cached_property
    def ranks(self) -> dict[str, int]:
        """The place of each heading in the order of preference."""
        return {word(heading): rank for rank, heading in enumerate(self.value.split())}


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(fold(pattern))


# The patterns are for texts in the form that `phrase` gives.
_CASH = (
    "cash|bargeld|barbestand|guthaben|kontostand|verrechnungskonto|liquidität|liquidités|espèces|efectivo|"
    "liquidez|liquidità|contanti|contant geld|kontanter|likvida medel|gotówka|"
    "現金|现金|預り金|денежные средства"
)
_WITH_CASH = "cash|and|in|account|balances?|investments|equivalents|money market|sweep|free|uninvested|net"
CASH_LABEL = _any_of(rf"(({_WITH_CASH}) )*({_CASH})( ({_WITH_CASH}))*")
CASH_TOTAL = re.compile(rf"(total|ending|closing) ?({CASH_LABEL.pattern})|cash total")
CASH_BALANCE = _any_of(rf"(({_WITH_CASH}|settled|futures|fund|ftx) )*({_CASH})( ({_WITH_CASH}|fund))*")
CASH_WORD = _any_of(rf"\b({_CASH})\b")
MONEY_MARKET = _any_of(r"\b(money (market|mkt|fund)|mmkt|mmf|geldmarkt\w*)\b")
CASH_HINT = re.compile(rf"{CASH_WORD.pattern}|{MONEY_MARKET.pattern}|\b(currency|deposits?|savings)\b")
SWEEP = _any_of(r"\b(sweep|core (account|position)|settlement fund|deposit programm?e?)\b")
SPENDABLE = _any_of(r"\b(available|(buying|purchasing) power|withdraw\w*)\b")  # may include a loan
DEBT = _any_of(r"margin (balance|loan|debt|debit)|(margin )?(debit|loan) balance|loan|borrow\w*")
PENDING = _any_of(r"(pending|unsettled)( (activity|cash|funds|trades|transactions|settlements?))?")
ACCRUAL = _any_of(r"accrued (interest|income|dividends?)|(interest|dividend) accruals|stückzinsen")
_TOTAL = (
    "(sub ?)?totals?|totaal|totale|totalt|summe|zwischensumme|gesamt|gesamtsumme|合計|合计|總計|합계|итого"
)
TOTAL = _any_of(
    rf"((grand|account|portfolio) ?)?({_TOTAL}|sum)( in)?|overall|all (investments|holdings|positions|funds)"
)
TOTAL_HINT = _any_of(rf"^({_TOTAL})\b|\b({_TOTAL})$")
NET_VALUE = _any_of(r"(total |net )?account (value|equity)|net (asset value|liquidation( value)?|worth)|nav")
ACCOUNT_VALUE = _any_of(
    rf"{NET_VALUE.pattern}|(total|(total |net )?portfolio|stock|(total|ending) (mkt|market)) value|"
    r"total (assets|equity)|depotwert|depotgesamtwert|gesamtwert"
)
DATE_LABEL = _any_of(
    r"(.* )?(as (of|at|on)|(when)?generated|(?<!account )created|downloaded|exported|stand|vom)( .*)?|"
    r"((statement|report|valuation|export) )?(date|datum|fecha|period|stichtag)|基準日|"
    r"(\w+ )?(positions|holdings|portfolio|statement|depot\w*|portefeuille)( (at|on|for|per|au))?"
)
STATISTIC = _any_of("average|mean|median|min(imum)?|max(imum)?|count")
ASSET_CLASS = _any_of(
    r"((long|short|us|international|common|preferred|mutual|closed end|exchange traded|and|other|stocks?|"
    r"equity|equities|shares|etfs?|etps?|funds?|bonds?|fixed income|options?|futures|positions?|holdings|"
    r"securities|investments|cash( balances)?|money market|core account|"
    r"aktien|anleihen|fonds|actions|obligations) ?)+"
)
ACCOUNT_TITLE = _any_of(
    r"\b(account|acct|ira|isa|sipp|tfsa|rrsp|40[13] ?[akb]|plan|brokerage|"
    r"individual|joint|depot|konto|compte)\b"
)
SCALED = re.compile(r"000|thousand|million", re.IGNORECASE)
FOOTNOTES = _any_of(r"(foot)?notes|disclaimers?|disclosures?")
COMPANY = _any_of(r"\b(inc|corp|corporation|ltd|plc|group|etf)\b")
DERIVATIVE = _any_of(r"\b(options?|opt|futures?|fut)\b")
FUTURE = _any_of(r"futures?|fut|cfds?")
BOND = _any_of(r"\b(bonds?|gilts?|treasury|fixed income|notes?)\b")
LONG = _any_of("long( position)?|l|lang|longue|larg[ao]|lung[ao]|comprad[ao]|lång|買建|多头?")
SHORT = _any_of(
    "short( (sale|sell|position))?|s|sh|(sold|sell) short|leerverkauf|kurz|courte?|cort[ao]|vendid[ao]|kort|"
    "売建|空头?"
)
TRADE = _any_of(
    r"((market|limit|you) )?(buy|sell|bought|sold|kauf|verkauf|achat|vente|compra|venta)( to \w+)?"
)


@functools.lru_cache(maxsize=4096)
def phrase(text: str) -> str:
    """The words of a label in lower case, without any currency, joined by single spaces."""
    words = re.findall(r"[^\W_]+", fold(MARK.sub(" ", text)))
    return " ".join(each for each in words if each.upper() not in CODES)


@functools.lru_cache(maxsize=4096)
def meanings(heading: str) -> dict[Meaning, int]:
    """The possible meanings of a heading, each with the heading's rank in that meaning's list."""
    spellings = [word(heading), word(re.sub(r" (in|en|em|i)$", "", phrase(heading)))]
    found = {
        meaning: meaning.ranks[spelling]
        for spelling in reversed(spellings)
        for meaning in Meaning
        if spelling in meaning.ranks
    }
    if "%" in heading:
        return {Meaning.WEIGHT: found[Meaning.WEIGHT]} if Meaning.WEIGHT in found else {}
    return found


def is_blank(text: str) -> bool:
    """Whether a cell of text is empty. ``NA`` and ``NAN`` are not, as they are tickers."""
    return not text.strip("-–— ") or text.lower() == "n/a"


def is_title(text: str) -> bool:
    """Whether a cell that is alone in its row is known to head an account or a class of assets."""
    return bool(ASSET_CLASS.fullmatch(phrase(text)) or names_account(text))


def names_account(text: str) -> bool:
    """Whether a title has a word for an account, or a masked account number."""
    is_named = ACCOUNT_TITLE.search(phrase(text)) or re.search(r"(\.\.\.|…|\*\*|XX)-?\d{3}", text)
    return bool(is_named) and not ASSET_CLASS.fullmatch(phrase(text))


def is_ticker(text: str) -> bool:
    """Whether a text has the form of a ticker or of an identifier."""
    return bool(re.fullmatch(r"[A-Z0-9^][A-Z0-9.:/=*-]{0,14}", text))


def hints_at_cash(label: str) -> bool:
    """Whether a short label has a word for cash, or for money that can be spent."""
    said = phrase(label)
    return bool(CASH_WORD.search(said) or SPENDABLE.search(said)) and len(said.split()) <= 6


def is_side(text: str) -> bool:
    """Whether a text says long or short."""
    return bool(LONG.fullmatch(phrase(text)) or SHORT.fullmatch(phrase(text)))


def is_cash(label: str) -> bool:
    """Whether a label can only mean money. ``Cash`` may have a remark in brackets, such as its bank."""
    if remarked := re.fullmatch(r"(?i)cash\s*[(\[]([^)\]]*)[)\]]", label):
        said = phrase(remarked[1])
        return not (SPENDABLE.search(said) or COMPANY.search(said) or SCALED.search(said))
    is_ticker_with_suffix = re.fullmatch(r"CASH\.[A-Z]{1,2}", label)
    return bool(CASH_LABEL.fullmatch(phrase(label))) and not is_ticker_with_suffix
