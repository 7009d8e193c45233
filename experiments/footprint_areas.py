"""The fisheries footprint of the three Scotian Shelf areas, as in Figure 7 of Choi (2023)."""

from scotian_shelf import RESULTS, fitted

import ddecrab

if __name__ == "__main__":
    fits = [fitted(area) for area in ("nens", "sens", "4x")]
    page = ddecrab.report(*fits, out=RESULTS / "footprint", overwrite=True)
    print(page.parent / "figures/footprint.png")
