"""The words with which people label a total, in the languages of their tables."""

import re

from ddecrab.stocks.formats.spreadsheet.headers import words_in

_TOTAL = frozenset(
    words_in(
        "total totals totaux totale totales totais totali totaal totalt tot subtotal subtotals "
        "sum sums suma summa summe somme somma soma gesamt gesamtsumme insgesamt zusammen "
        "zwischensumme ialt alls samtals yhteensä kokku razem ogółem celkem összesen ukupno "
        "toplam jumlah итого всего сумма σύνολο 合計 合计 总计 總計 総計 小計 小计 計 합계 المجموع"
    )
)
# These also occur in names and remarks, so they say less.
_ALL = frozenset(
    words_in(
        "all alle alla tous toutes tout todos todas tutti both combined overall ensemble "
        "aggregate aggregated pooled annual annuel anual yearly whole"
    )
)
_OF_WHAT = frozenset(
    words_in(
        "grand sub sous general of for the les los year years fleet fleets gear gears area areas "
        "country countries port ports vessel vessels sex sexes month months catch catches "
        "landings landed"
    )
)
_ANY = re.compile("|".join(sorted(_TOTAL | _ALL)))


def says_total(label: str) -> bool:
    """Tell a label that can only mean a total, such as "Total" or "All gears"."""
    words = _words(label)
    return bool(words & (_TOTAL | _ALL)) and words <= _TOTAL | _ALL | _OF_WHAT


def hints_at_total(label: str) -> bool:
    """Tell a label that may mean a total, such as "Total inshore"."""
    return bool(_words(label) & _TOTAL) or says_total(label)


def _words(label: str) -> set[str]:
    if label.isascii() and not _ANY.search(label.lower()):  # a logbook has many, so be quick
        return set()
    return {word for word in words_in(label) if not word.isdigit()}
