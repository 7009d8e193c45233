"""Writes a system's right-hand side and its derivative as C++, for stepper.hpp."""

from collections.abc import Iterable

import symengine

from ddecrab.dde.system import System

_SOURCE = """\
#include <cmath>

// Small whole powers become products, which the library's pow would not.
inline double pow(double x, int n) {{
  double product = 1;
  for (int i = 0; i < (n < 0 ? -n : n); ++i) product *= x;
  return n < 0 ? 1 / product : product;
}}

constexpr int STATES = {states}, FORCINGS = {forcings}, PARAMETERS = {parameters};
constexpr int LAGS = {lags}, LAGGED = {lagged};
// Lagged input j is state LAGGED_STATE[j] at lag LAGGED_LAG[j]. A spare entry keeps C++ content.
constexpr int LAGGED_LAG[] = {{{lagged_lags}}}, LAGGED_STATE[] = {{{lagged_states}}};

#define INPUTS const double* u, const double* z, const double* f, const double* p
#define INLINE inline __attribute__((always_inline))

INLINE void derivative(INPUTS, double* du) {{
{unpack}
{derivative}
}}

// Given w = dL/d(du): sets dL/du, and adds to dL/dz and dL/dp.
INLINE void pull_back(INPUTS, const double* w, double* u_bar, double* z_bar, double* p_bar) {{
{unpack}
{pull_back}
}}
"""


def equations_in_cpp(system: System) -> str:
    """Return the constants and the two functions that the stepper needs."""
    pairs = system.lagged_inputs()
    inputs: dict[str, Iterable[symengine.Symbol]] = {
        "u": system.state_symbols,
        "z": [system.past_symbols[system.lags[k]][i] for k, i in pairs],
        "f": system.forcing_symbols,
        "p": system.parameter_symbols,
    }

    def pulled_back(symbol: symengine.Symbol) -> str:
        slopes = [_slope(rate, symbol) for rate in system.derivatives]
        terms = [f"w[{i}] * ({symengine.ccode(x)})" for i, x in enumerate(slopes) if x != 0]
        return " + ".join(terms) or "0"

    return _SOURCE.format(
        states=system.states,
        forcings=system.forcings,
        parameters=len(system.parameter_symbols),
        lags=len(system.lags),
        lagged=len(pairs),
        lagged_lags=", ".join([*(str(k) for k, _ in pairs), "0"]),
        lagged_states=", ".join([*(str(i) for _, i in pairs), "0"]),
        unpack=_statements(
            f"const double {symbol} = {array}[{i}]"
            for array, symbols in inputs.items()
            for i, symbol in enumerate(symbols)
        ),
        derivative=_statements(
            f"du[{i}] = {symengine.ccode(rate)}" for i, rate in enumerate(system.derivatives)
        ),
        pull_back=_statements(
            f"{array}_bar[{i}] {operator} {pulled_back(symbol)}"
            for array, operator in (("u", "="), ("z", "+="), ("p", "+="))
            for i, symbol in enumerate(inputs[array])
        ),
    )


def _slope(rate: symengine.Basic, symbol: symengine.Symbol) -> symengine.Basic:
    """Differentiate, and drop the branches that are zero either way, which SymEngine keeps."""
    slope = rate.diff(symbol)
    while zeros := [
        x for x in slope.atoms(symengine.Piecewise) if all(v == 0 for v in x.args[::2])
    ]:
        slope = slope.xreplace(dict.fromkeys(zeros, symengine.Integer(0)))
    return slope


def _statements(lines: Iterable[str]) -> str:
    return "\n".join(f"  {line};" for line in lines)
