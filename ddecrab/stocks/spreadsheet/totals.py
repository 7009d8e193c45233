"""The words with which people label a total, in the languages of their tables."""

from functools import lru_cache

from ddecrab.stocks.spreadsheet.headers import words_in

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


@lru_cache(maxsize=4096)
def says_total(label: str) -> bool:
    """Tell a label that can only mean a total, such as "Total" or "All gears"."""
    words = {word for word in words_in(label) if not word.isdigit()}
    return bool(words & (_TOTAL | _ALL)) and words <= _TOTAL | _ALL | _OF_WHAT


@lru_cache(maxsize=4096)
def hints_at_total(label: str) -> bool:
    """Tell a label that may mean a total, such as "Total inshore"."""
    return says_total(label) or bool(set(words_in(label)) & _TOTAL)
