"""The commands, in the order of --help."""

from collections.abc import Callable

from cyclopts import App, Parameter

import ddecrab
from ddecrab.cli.advice import evaluate, project
from ddecrab.cli.checks import check, sweep
from ddecrab.cli.commands import data, fit, report, tier4
from ddecrab.cli.exploring import dynamics, simulate

app = App(
    name="ddecrab",
    help="Assess snow crab and similar stocks. To see it work: ddecrab fit example --out results",
    version=ddecrab.__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
app.suppress_keyboard_interrupt = False
_ALL: list[Callable] = [
    fit,
    simulate,
    dynamics,
    project,
    evaluate,
    check,
    sweep,
    report,
    tier4,
    data,
]
for place, run in enumerate(_ALL):
    app.command(run, name=run.__name__, sort_key=place)
