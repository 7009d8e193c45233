"""North-eastern Nova Scotia: both of Choi's models, and our results beside the published ones."""

from areas.scotian_shelf import assess, authors_table, compare_logistic, fitted, medians

if __name__ == "__main__":
    assess("nens")
    compare_logistic("nens")
    fit = fitted("nens", preset="choi2023")
    if (theirs := authors_table("six-stage-nens.csv")) is not None:
        theirs = theirs[~theirs.index.str.startswith("model_sd")].reset_index()
        ours = fit.parameters
        shifts = ((ours["estimate"] - theirs["mean"]) / theirs["std"]).abs()
        worst = ours["parameter"][shifts.idxmax()]
        print(f"Six-stage means: at most {shifts.max():.2f} sd off, for {worst}.")
    if (theirs := authors_table("six-stage-nens-medians.csv", ",")) is not None:
        print("Largest differences of the yearly medians:")
        print((medians(fit)[theirs.columns] - theirs).abs().max().round(3).to_string())
