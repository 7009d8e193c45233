"""South-eastern Nova Scotia: both of Choi's models, and the logistic beside the published one."""

from areas.scotian_shelf import assess, compare_logistic

if __name__ == "__main__":
    assess("sens")
    compare_logistic("sens")
