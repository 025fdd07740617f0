"""The account that each row belongs to, and the choice among accounts."""

import dataclasses
import itertools
import re
from collections.abc import Collection

from portopt.data.holdings import words
from portopt.data.holdings.rows import HELD, Role, Row
from portopt.data.holdings.stated import Kind, StatedAmount
from portopt.data.holdings.words import Meaning, names_account, phrase
from portopt.errors import DataError, listing

UNNAMED = "unnamed"


def with_accounts(rows: list[Row], labels: dict[int, str], known: Collection[str]) -> list[Row]:
    """Give each row its account: the one in its own cell, or else the last one named above it.

    `labels` maps line numbers to the accounts that are named outside the tables.
    """
    starts = _starts(rows, labels, known)
    own = {row.line.row: row.text(Meaning.ACCOUNT) for row in rows if row.role in HELD}
    named = list(filter(None, own.values()))
    if named:
        starts = {line: text for line, text in starts.items() if text in named or text in known}
    # Some exports write each account only in its first row.
    if len(named) == len(set(named)) and (False, True) in itertools.pairwise(map(bool, own.values())):
        starts |= {line: text for line, text in own.items() if text}
    ahead, current, result = sorted(starts, reverse=True), named[0] if len(set(named)) == 1 else "", []
    for row in rows:
        while ahead and ahead[-1] <= row.line.row:
            current = starts[ahead.pop()]
        account = row.text(Meaning.ACCOUNT) or current
        if row.role in HELD and named and not account:
            raise row.error(f"{row.label} is in no account; write its account")
        result.append(dataclasses.replace(row, account=account))
    return result


def _starts(rows: list[Row], labels: dict[int, str], known: Collection[str]) -> dict[int, str]:
    """The lines where accounts start. An untitled table is a new account, unless it continues the last."""
    starts, above = dict(labels), None
    totalled = {row.layout for row in rows if row.role is Role.TOTAL}
    for count, layout in enumerate(dict.fromkeys(row.layout for row in rows), 1):
        table, line = layout.table, layout.table.header.row
        titles = [title.filled[0] for title in table.titles if _may_be_account(title.filled[0])]
        likely = [title for title in titles if title in known or names_account(title)] or titles
        if not any((above.table.header.row if above else -1) < at < line for at in labels):
            is_same = above and table.header.cells == above.table.header.cells
            is_continued = not above or (is_same and above not in totalled)
            if likely:
                starts[line] = _account_in(likely[-1])
            elif not (is_continued or table.titles or table.section):
                starts[line] = f"table {count}"
        above = layout
    lone = {row.line.row: row.line.filled[0] for row in rows if row.role is Role.TITLE}
    return starts | {line: _account_in(title) for line, title in lone.items() if _may_be_account(title)}


def _may_be_account(title: str) -> bool:
    return bool(phrase(title)) and not words.ASSET_CLASS.fullmatch(phrase(title))


def _account_in(title: str) -> str:
    """The account's name in a title, without words such as "as of 3 May" that change between exports."""
    return re.sub(r"(?i)^(positions|holdings) for (account )?|^account: |,? as of .*", "", title) or title


def place_figures(figures: list[StatedAmount], rows: list[Row], labels: dict[int, str]) -> list[StatedAmount]:
    """Give each amount its account: the only one, or else the one in or above its line."""
    names = {row.account for row in rows if row.role in HELD} or {""}
    own = {text for row in rows if row.role in HELD for text in row.texts(Meaning.ACCOUNT)}
    stated_for = {figure.account for figure in figures} - {""}
    if len(names) == 1 and len(stated_for) <= 1 and (not own or stated_for <= own):
        return [figure._replace(account=next(iter(names))) for figure in figures]
    starts, result = {row.line.row: row.account for row in rows} | labels, []
    for figure in figures:
        is_near = any(figure.table.grid is row.layout.table.grid for row in rows[:1])
        lines = starts if is_near and (labels or figure.row in starts) else ()
        account = figure.account or starts.get(max((at for at in lines if at <= figure.row), default=-1), "")
        if figure.kind is Kind.CASH and not (account and names & {account, *stated_for}):
            raise DataError(f"{figure.place}: cannot tell which account this cash is in; export one account")
        result.append(figure._replace(account=account))
    return result


def choose(rows: list[Row], named: set[str], wanted: str | tuple[str, ...] | None, file: str) -> list[str]:
    """The accounts to read. In a file without positions, they are those `named` outside the tables."""
    firsts: dict[str, Row] = {}
    for row in (row for row in rows if row.role in HELD):
        firsts.setdefault(row.account, row)
    aliases = {account: [account, *row.texts(Meaning.ACCOUNT)] for account, row in firsts.items()}
    aliases = aliases or {account: [account] for account in named if len(named) == 1}
    advice = f"set `account` to one of {listing((repr(each or UNNAMED) for each in aliases), most=25)}"
    if wanted is None:
        for row in list(firsts.values())[1:]:
            advice += ", or to a list of those to add up" * (row.layout.sought is Meaning.QUANTITY)
            raise row.error(f"another account starts here; {advice}", option="account")
        return list(aliases)
    chosen = []
    for text in [wanted] if isinstance(wanted, str) else wanted:
        whole_words = re.compile(rf"(?<!\w){re.escape(text)}(?!\w)", re.IGNORECASE)
        found = [account for account in aliases if (account or UNNAMED) == text]
        found = found or [account for account in aliases if any(map(whole_words.search, aliases[account]))]
        if len(found) != 1:
            problem = f"{file} has {'several accounts' if found else 'no account'} named {text!r}"
            if not any(aliases):
                raise DataError(f"{problem}, as it names none; check the file, or leave the account out")
            raise DataError(f"{problem}; {advice}", option="account")
        chosen += found
    return list(dict.fromkeys(chosen))


def shown_name(chosen: list[str], held: list[Row], named: set[str]) -> str | None:
    """The name of the accounts that were read. A title counts only if it plainly names an account."""
    plain = {*named, *(row.text(Meaning.ACCOUNT) for row in held)} - {""}
    names = dict.fromkeys(row.account for row in held) or chosen
    return " + ".join(name for name in names if name in plain or names_account(name)) or None
