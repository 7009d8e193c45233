"""Words of column names and labels that more than one reader needs."""

from ddecrab.stocks.formats.spreadsheet.headers import names

CATCH = names(
    "catch catches landings landing landed yield harvest removals debarquements captures",
    "captura capturas desembarques desembarcos catture sbarchi prises fang fangst fangmenge",
    "anlandungen landinger vangst aanvoer",
)
OTHER_CATCH = names(
    "discard discards discarded bycatch unreported unallocated illegal iuu deadloss released",
    "rejets descartes ruckwurfe utkast",
)
GEARS = names(
    "pot trap creel trawl trawler trawlers otter beam bottom pelagic midwater longline longliners",
    "ll line handline hook gillnet gillnets gill net nets seine purse ps dredge troll pole",
    "baitboat dive commercial recreational sport artisanal industrial subsistence inshore",
    "offshore coastal domestic foreign directed casier casiers chalut palangre filet arrastre",
    "nasa cerco teine tral garn",
)
PLACES = names(
    "north south east west northern southern eastern western central inner outer nord sud est",
    "ouest norte sur",
)
AREAS = names(
    "area areas subarea region zone zona division subdivision stratum strata district gebiet",
    "management cfa lfa sfa nafo",
)
# Columns whose labels divide one catch into parts.
PARTS = names(
    "fleet gear vessel boat trip licence license port sector country subarea fisher metier nation",
    "flag harbour harbor fishery flotte flottille flota frota engin arte redskap navire buque",
    "bateau pays pais puerto hafen",
)
ERROR_WORDS = names("se sd cv")
REMARKS = names(
    "remark remarks comment comments note notes memo commentaire commentaires remarque remarques",
    "bemerkung observaciones reference",
)
