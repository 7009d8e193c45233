// Classical Runge-Kutta for a delay system, and its discrete adjoint, on one set or on lanes.
// The system comes before this text (codegen.py); grid.py explains steps, records and lookups.

namespace {

// An array for each set in the lanes of T, wherever those arrays lie.
template <class T> struct Arrays {
  double* of[WIDTH<T>];

  INLINE T operator[](int64_t i) const { return by_lane<T>([&](int l) { return of[l][i]; }); }
  INLINE void set(int64_t i, const T& x) const { EACH(l, WIDTH<T>) of[l][i] = lane(x, l); }
};

// What all lanes share.
struct Plan {
  int64_t steps, outputs, impulse_count, knots, knotted;  // the last is a number of series
  const double *nodes, *lag_weights, *output_weights, *knot_positions;
  const int32_t *lag_records, *output_records;
  const struct Impulse { int32_t step, kind, position; }* impulses;

  int64_t after(int64_t n) const { return n + 1 < steps ? n + 1 : n; }
  bool on_node(int64_t m) const { return output_weights[4 * m + 2] == 0; }
  double length(int64_t n) const { return nodes[after(n)] - nodes[n]; }
};

template <class T> struct Inputs { Arrays<T> forcing, params, initial, history, amounts, knots; };

// The values of the forcing at one knot. Only the last `plan.knotted` series have any.
template <class T> struct Knot { T of[FORCINGS + 1]; };

// Where a node lies between two knots.
struct Between {
  int64_t left, right;
  double weight;  // of the right one

  INLINE Between(const Plan& plan, int64_t n) {
    const double position = plan.knot_positions[n];
    left = position >= 1 && position < plan.knots ? int64_t(position) : 0;
    right = left + 1 < plan.knots ? left + 1 : left;
    weight = position - left;
  }
};

template <class T>
INLINE void force(const Plan& plan, const Inputs<T>& in, const Knot<T>* knots, int64_t n, T* f) {
  const Between at(plan, n);
  EACH(j, FORCINGS) {
    if (j < FORCINGS - plan.knotted) f[j] = in.forcing[n * FORCINGS + j];
    else f[j] = (1 - at.weight) * knots[at.left].of[j] + at.weight * knots[at.right].of[j];
  }
}

template <class T>
INLINE void force_back(const Plan& plan, const Inputs<T>& in_bar, Knot<T>* knots_bar, int64_t n, const T* f_bar) {
  const Between at(plan, n);
  EACH(j, FORCINGS) if (j >= FORCINGS - FORCED) {
    const bool is_knotted = j >= FORCINGS - plan.knotted;
    if (FORCED > plan.knotted) in_bar.forcing.set(n * FORCINGS + j, is_knotted ? T{} : f_bar[j]);
    if (!is_knotted) continue;
    knots_bar[at.left].of[j] += (1 - at.weight) * f_bar[j];
    knots_bar[at.right].of[j] += at.weight * f_bar[j];
  }
}

// Calls visit(number in the array of knots, value in lanes) for each.
template <class T, class F> INLINE void each_knot(const Plan& plan, Knot<T>* knots, F visit) {
  for (int64_t k = 0; k < plan.knots; ++k)
    for (int64_t j = 0; j < plan.knotted; ++j)
      visit(k * plan.knotted + j, knots[k].of[FORCINGS - plan.knotted + j]);
}

// The state at a step's start, the slope there, and the same at its end.
template <class T> struct Record {
  T part[4][STATES];

  INLINE T interpolate(const double* w, int i) const {
    return w[0] * part[0][i] + w[1] * part[1][i] + w[2] * part[2][i] + w[3] * part[3][i];
  }
  INLINE void spread(const double* w, int i, const T& value_bar) {
    EACH(k, 4) part[k][i] += w[k] * value_bar;
  }
};

// What the adjoint needs besides: the arguments of the last two stages, and the lagged inputs.
template <class T> struct Stages { T argument[2][STATES], lagged[3][LAGGED ? LAGGED : 1]; };

// `stages` may be null, if no gradient will follow.
template <class T>
__attribute__((noinline)) void forward(const Plan& plan, const Inputs<T>& in, Knot<T>* __restrict knots,
                                       Record<T>* __restrict records, Stages<T>* __restrict stages) {
  T p[PARAMETERS + 1], f[3][FORCINGS + 1], z[3][LAGGED + 1];
  T u[STATES], k1[STATES], k2[STATES], k3[STATES], k4[STATES], a2[STATES], a3[STATES], a4[STATES];
  for (int j = 0; j < PARAMETERS; ++j) p[j] = in.params[j];
  each_knot(plan, knots, [&](int64_t i, T& value) { value = in.knots[i]; });
  force(plan, in, knots, 0, f[2]);
  EACH(i, STATES) {
    u[i] = in.initial[i];
    records[0].part[0][i] = records[0].part[2][i] = in.history[i];
    records[0].part[1][i] = records[0].part[3][i] = T{};
  }

  const Plan::Impulse *impulse = plan.impulses, *end = impulse + plan.impulse_count;
  for (int64_t n = 0; n < plan.steps; ++n) {
    // Impulses at one time all see the state before that time, so their order does not matter.
    T before[STATES];
    EACH(i, STATES) before[i] = u[i];
    for (; impulse != end && impulse->step == n; ++impulse) {
      const T amount = in.amounts[impulse->position];
      jump(impulse->kind, before, &amount, p, u);
    }
    EACH(j, FORCINGS) f[0][j] = f[2][j];
    force(plan, in, knots, plan.after(n), f[2]);
    EACH(j, FORCINGS) f[1][j] = (f[0][j] + f[2][j]) * 0.5;
    EACH(s, 3) EACH(j, LAGGED) {
      const int64_t at = (3 * n + s) * LAGS + LAGGED_LAG[j];
      z[s][j] = records[plan.lag_records[at]].interpolate(plan.lag_weights + 4 * at, LAGGED_STATE[j]);
    }

    const double h = plan.length(n);
    derivative(u, z[0], f[0], p, k1);
    EACH(i, STATES) a2[i] = u[i] + h / 2 * k1[i];
    derivative(a2, z[1], f[1], p, k2);
    EACH(i, STATES) a3[i] = u[i] + h / 2 * k2[i];
    derivative(a3, z[1], f[1], p, k3);
    EACH(i, STATES) a4[i] = u[i] + h * k3[i];
    derivative(a4, z[2], f[2], p, k4);

    Record<T>& r = records[n + 1];
    EACH(i, STATES) {
      r.part[0][i] = u[i];
      r.part[1][i] = k1[i];
      r.part[2][i] = u[i] += h / 6 * (k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i]);
      r.part[3][i] = k4[i];
    }
    if (stages) {
      EACH(i, STATES) stages[n].argument[0][i] = a3[i], stages[n].argument[1][i] = a4[i];
      EACH(s, 3) EACH(j, LAGGED) stages[n].lagged[s][j] = z[s][j];
    }
  }
}

template <class T> void report(const Plan& plan, const Record<T>* records, const Arrays<T>& outputs) {
  for (int64_t m = 0; m < plan.outputs; ++m) {
    const Record<T>& r = records[plan.output_records[m]];
    T state[STATES];
    if (plan.on_node(m)) EACH(i, STATES) state[i] = r.part[0][i];
    else EACH(i, STATES) state[i] = r.interpolate(plan.output_weights + 4 * m, i);
    EACH(i, STATES) outputs.set(m * STATES + i, state[i]);
  }
}

// The statements of `report` and `forward` in reverse. x_bar is the derivative of the loss with
// respect to x. `records_bar` and `knots_bar` must start at zero.
template <class T>
__attribute__((noinline)) void backward(const Plan& plan, const Inputs<T>& in, const Knot<T>* knots,
                                        const Record<T>* records, const Stages<T>* stages,
                                        const Arrays<T>& outputs_bar, Knot<T>* __restrict knots_bar,
                                        Record<T>* __restrict records_bar, const Inputs<T>& in_bar) {
  for (int64_t m = 0; m < plan.outputs; ++m) {
    Record<T>& r_bar = records_bar[plan.output_records[m]];
    if (plan.on_node(m)) EACH(i, STATES) r_bar.part[0][i] += outputs_bar[m * STATES + i];
    else EACH(i, STATES) r_bar.spread(plan.output_weights + 4 * m, i, outputs_bar[m * STATES + i]);
  }

  T p[PARAMETERS + 1], p_bar[PARAMETERS + 1] = {}, f[3][FORCINGS + 1];
  T next_f_bar[FORCINGS + 1] = {};  // what the next step has found for the node that starts it
  T u_bar[STATES] = {}, k_bar[STATES], a2[STATES];
  T a1_bar[STATES], a2_bar[STATES], a3_bar[STATES], a4_bar[STATES];
  for (int j = 0; j < PARAMETERS; ++j) p[j] = in.params[j];
  force(plan, in, knots, plan.steps - 1, f[0]);

  const Plan::Impulse* impulse = plan.impulses + plan.impulse_count;
  for (int64_t n = plan.steps - 1; n >= 0; --n) {
    const Record<T>&r = records[n + 1], &r_bar = records_bar[n + 1];
    const Stages<T>& saved = stages[n];
    const double h = plan.length(n);
    T z_bar[3][LAGGED + 1] = {}, f_bar[3][FORCINGS + 1] = {};
    EACH(j, FORCINGS) f[2][j] = f[0][j];
    force(plan, in, knots, n, f[0]);
    EACH(j, FORCINGS) f[1][j] = (f[0][j] + f[2][j]) * 0.5;

    EACH(i, STATES) u_bar[i] += r_bar.part[2][i];
    EACH(i, STATES) k_bar[i] = h / 6 * u_bar[i] + r_bar.part[3][i];
    pull_back(saved.argument[1], saved.lagged[2], f[2], p, k_bar, a4_bar, z_bar[2], f_bar[2], p_bar);
    EACH(i, STATES) k_bar[i] = h / 3 * u_bar[i] + h * a4_bar[i];
    pull_back(saved.argument[0], saved.lagged[1], f[1], p, k_bar, a3_bar, z_bar[1], f_bar[1], p_bar);
    EACH(i, STATES) k_bar[i] = h / 3 * u_bar[i] + h / 2 * a3_bar[i];
    EACH(i, STATES) a2[i] = r.part[0][i] + h / 2 * r.part[1][i];
    pull_back(a2, saved.lagged[1], f[1], p, k_bar, a2_bar, z_bar[1], f_bar[1], p_bar);
    EACH(i, STATES) k_bar[i] = h / 6 * u_bar[i] + h / 2 * a2_bar[i] + r_bar.part[1][i];
    pull_back(r.part[0], saved.lagged[0], f[0], p, k_bar, a1_bar, z_bar[0], f_bar[0], p_bar);
    EACH(i, STATES) u_bar[i] += a1_bar[i] + a2_bar[i] + a3_bar[i] + a4_bar[i] + r_bar.part[0][i];

    EACH(s, 3) EACH(j, LAGGED) {
      const int64_t at = (3 * n + s) * LAGS + LAGGED_LAG[j];
      records_bar[plan.lag_records[at]].spread(plan.lag_weights + 4 * at, LAGGED_STATE[j], z_bar[s][j]);
    }

    if constexpr (FORCED > 0) {
      T at_end[FORCINGS + 1];
      EACH(j, FORCINGS) {
        at_end[j] = next_f_bar[j] + f_bar[2][j] + f_bar[1][j] * 0.5;
        next_f_bar[j] = f_bar[0][j] + f_bar[1][j] * 0.5;
      }
      if (plan.after(n) == n) EACH(j, FORCINGS) next_f_bar[j] += at_end[j];
      else force_back(plan, in_bar, knots_bar, n + 1, at_end);
    }

    T after_bar[STATES];
    EACH(i, STATES) after_bar[i] = u_bar[i];
    for (; impulse != plan.impulses && impulse[-1].step == n; --impulse) {
      T before[STATES], amount = in.amounts[impulse[-1].position], amount_bar{};
      EACH(i, STATES) before[i] = n ? records[n].part[2][i] : in.initial[i];
      jump_back(impulse[-1].kind, before, &amount, p, after_bar, u_bar, &amount_bar, p_bar);
      in_bar.amounts.set(impulse[-1].position, amount_bar);
    }
  }

  if constexpr (FORCED > 0) force_back(plan, in_bar, knots_bar, 0, next_f_bar);
  each_knot(plan, knots_bar, [&](int64_t i, const T& value) { in_bar.knots.set(i, value); });
  EACH(j, PARAMETERS) in_bar.params.set(j, p_bar[j]);
  EACH(i, STATES) {
    in_bar.initial.set(i, u_bar[i]);
    in_bar.history.set(i, records_bar[0].part[0][i] + records_bar[0].part[2][i]);
  }
}

}  // namespace
