"""The fisheries footprint of the three Scotian Shelf areas, after Figure 7 of Choi (2023).

It is the year-round footprint, since 4X fishes in winter and the others before the census.
"""

from scotian_shelf import RESULTS, fitted

import ddecrab

if __name__ == "__main__":
    fits = [fitted(area) for area in ("nens", "sens", "4x")]
    page = ddecrab.report(*fits, out=RESULTS / "footprint", overwrite=True)
    print(page.parent / "figures/footprint.png")
