"""Writes a system's right-hand side and its derivative as C++, for stepper.hpp."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import symengine

from ddecrab.dde.slopes import slope
from ddecrab.dde.symbolic import is_exact_in_c
from ddecrab.dde.system import System

_SOURCE = """\
constexpr int STATES = {states}, FORCINGS = {forcings}, PARAMETERS = {parameters};
constexpr int LAGS = {lags}, LAGGED = {lagged};
// Lagged input j is state LAGGED_STATE[j] at lag LAGGED_LAG[j]. A spare entry keeps C++ content.
constexpr int LAGGED_LAG[] = {{{lagged_lags}}}, LAGGED_STATE[] = {{{lagged_states}}};

#define INPUTS const T* u, const T* z, const T* f, const T* p

template <class T> INLINE void derivative(INPUTS, T* du) {{
{derivative}
}}

// Given w = dL/d(du): sets dL/du, and adds to dL/dz and dL/dp, and to the last FORCED of dL/df.
constexpr int FORCED = {forced:d};
template <class T>
INLINE void pull_back(INPUTS, const T* w, T* u_bar, T* z_bar, T* f_bar, T* p_bar) {{
{pull_back}
}}

// Adds to `after` the change that an impulse of amount a[0] makes to the state u.
template <class T> INLINE void jump(int kind, const T* u, const T* a, const T* p, T* after) {{
{jump}
}}

// Given w = dL/d(after): adds to dL/du, dL/da and dL/dp.
template <class T> INLINE void jump_back(int kind, const T* u, const T* a, const T* p, const T* w,
                                         T* u_bar, T* a_bar, T* p_bar) {{
{jump_back}
}}
"""
_COMPARISONS = {"StrictLessThan": "<", "LessThan": "<=", "Equality": "==", "Unequality": "!="}
_HIGHEST_PRODUCT = 8  # whole powers up to this become products, which pow would not make them


class _Body:
    """The statements of a function on lanes. Each subexpression is computed once."""

    def __init__(self, inputs: Mapping[str, Iterable[symengine.Symbol]]) -> None:
        self.inputs = inputs
        self.lines: list[str] = []
        self.names: dict[symengine.Basic, str] = {
            symbol: f"{array}[{i}]"
            for array, symbols in inputs.items()
            for i, symbol in enumerate(symbols)
        }

    def __str__(self) -> str:
        return "\n".join(f"  {line};" for line in self.lines)

    def name(self, x: symengine.Basic) -> str:
        if x not in self.names:
            code, self.names[x] = self._code(x), f"x{len(self.names)}"
            self.lines.append(f"const T {self.names[x]} = {code}")
        return self.names[x]

    def assign(self, array: str, operator: str, values: Iterable[symengine.Basic]) -> None:
        for i, value in enumerate(values):
            if operator == "=" or value != 0:
                self.lines.append(f"{array}[{i}] {operator} {self.name(value)}")

    def pull_back(
        self,
        outputs: Sequence[symengine.Basic],
        operators: Mapping[str, str],
        constants: Collection[symengine.Symbol] = (),
    ) -> None:
        """Carry the weights w of the outputs back to these arrays of inputs."""
        pairs, held = list(zip(self.inputs["w"], outputs, strict=True)), set(constants)
        for array, operator in operators.items():
            totals = (
                0 if one in held else sum(w * slope(x, one) for w, x in pairs)
                for one in self.inputs[array]
            )
            self.assign(f"{array}_bar", operator, totals)

    def _code(self, x: symengine.Basic) -> str:
        if not x.free_symbols:
            return f"all<T>({float(x)!r})".replace("inf", "INFINITY").replace("nan", "NAN")
        if x.is_Add or x.is_Mul:
            # What varies least goes first, so the compiler can take it out of the loop of steps.
            parts = sorted(x.args, key=lambda part: (self._liveliness(part), str(part)))
            if x.is_Mul and parts[0] == -1:
                return f"-{self.name(-x)}"
            return (" + " if x.is_Add else " * ").join(map(self.name, parts))
        if isinstance(x, symengine.Piecewise):
            *branches, (otherwise, _) = zip(x.args[::2], x.args[1::2], strict=True)
            choices = (f"{self._test(when)} ? {self.name(value)} : " for value, when in branches)
            return "".join(choices) + self.name(otherwise)
        if x.is_Pow and x.exp.is_Integer and abs(power := int(x.exp)) <= _HIGHEST_PRODUCT:
            if power == -1:
                return f"1.0 / {self.name(x.base)}"
            return " * ".join([self.name(x.base if power > 0 else 1 / x.base)] * abs(power))
        if x.is_Pow and x.exp.is_Rational and abs(2 * x.exp) == 1:
            root = f"root({self.name(x.base)})"
            return root if x.exp > 0 else f"1.0 / {root}"
        # Any other function comes from the C library, a lane at a time.
        in_lane = (
            part if is_exact_in_c(part) else symengine.Symbol(f"lane({self.name(part)}, l)")
            for part in x.args
        )
        return f"by_lane<T>([&](int l) {{ return {symengine.ccode(x.func(*in_lane))}; }})"

    def _liveliness(self, x: symengine.Basic) -> int:
        return max(("pafzuw".index(self.names[s][0]) for s in x.free_symbols), default=-1)

    def _test(self, relation: symengine.Basic) -> str:
        return f" {_COMPARISONS[type(relation).__name__]} ".join(map(self.name, relation.args))


def equations_in_cpp(system: System, forced: int = 0) -> str:
    """Return what the stepper needs. Its gradient reaches the last ``forced`` series."""
    pairs = system.lagged_inputs()
    weights = [symengine.Symbol(f"w_{i}") for i in range(system.states)]
    inputs: dict[str, Iterable[symengine.Symbol]] = {
        "u": system.state_symbols,
        "z": [system.past_symbols[system.lags[k]][i] for k, i in pairs],
        "f": system.forcing_symbols,
        "p": system.parameter_symbols,
        "a": [system.amount_symbol],
        "w": weights,
    }
    derivative, pull_back = _Body(inputs), _Body(inputs)
    derivative.assign("du", "=", system.derivatives)
    operators = {"u": "="} | dict.fromkeys("zpf", "+=")
    pull_back.pull_back(system.derivatives, operators, system.forcing_symbols[: -forced or None])
    jumps, jumps_back = [], []
    for kind, changes in enumerate(system.jumps):
        jump, back = _Body(inputs), _Body(inputs)
        jump.assign("after", "+=", changes)
        back.pull_back(changes, dict.fromkeys("uap", "+="))
        jumps.append(f"  if (kind == {kind}) {{\n{jump}\n  }}")
        jumps_back.append(f"  if (kind == {kind}) {{\n{back}\n  }}")

    return _SOURCE.format(
        states=system.states,
        forcings=system.forcings,
        parameters=len(system.parameter_symbols),
        lags=len(system.lags),
        lagged=len(pairs),
        lagged_lags=", ".join([*(str(k) for k, _ in pairs), "0"]),
        lagged_states=", ".join([*(str(i) for _, i in pairs), "0"]),
        derivative=derivative,
        forced=forced,
        pull_back=pull_back,
        jump="\n".join(jumps),
        jump_back="\n".join(jumps_back),
    )
