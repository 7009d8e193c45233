// Classical Runge-Kutta for a delay system, and its discrete adjoint, as two XLA custom calls.
// The system comes before this text (codegen.py); grid.py explains steps, records and lookups.

#include <algorithm>
#include <cstdint>
#include <vector>

#include "xla/ffi/api/c_api.h"

// Loops over states and lags must unroll, so that their arrays can live in registers.
#define EACH(i, count) _Pragma("GCC unroll 64") for (int i = 0; i < (count); ++i)

namespace {

using State = double[STATES];
using Lagged = double[LAGGED + 1];
using Forcing = double[FORCINGS + 1];

// The state at a step's start, the slope there, and the same at its end.
struct Record { State part[4]; };
// What the adjoint needs besides: the arguments of the last three stages, and the lagged inputs.
struct Stages { State argument[3]; double lagged[3][LAGGED + 1]; };

struct Plan {
  int64_t steps, outputs, impulse_count;
  const double *nodes, *forcing, *lag_weights, *output_weights;
  const int32_t *lag_records, *output_records;
  const struct Impulse { int32_t step, state, position; }* impulses;

  double length(int64_t n) const { return nodes[std::min(n + 1, steps - 1)] - nodes[n]; }

  INLINE void force(int64_t n, Forcing* f) const {
    const double *here = forcing + n * FORCINGS, *next = here + (n + 1 < steps ? FORCINGS : 0);
    EACH(j, FORCINGS) {
      f[0][j] = here[j];
      f[1][j] = (here[j] + next[j]) / 2;
      f[2][j] = next[j];
    }
  }
};

INLINE double interpolate(const Record& r, const double* w, int i) {
  return w[0] * r.part[0][i] + w[1] * r.part[1][i] + w[2] * r.part[2][i] + w[3] * r.part[3][i];
}

INLINE void spread(Record& r_bar, const double* w, int i, double value_bar) {
  EACH(part, 4) r_bar.part[part][i] += w[part] * value_bar;
}

void forward(const Plan& plan, const double* params, const double* initial, const double* history,
             const double* amounts, double* __restrict outputs, Record* __restrict records,
             Stages* __restrict stages) {
  double p[PARAMETERS + 1];
  State u, k1, k2, k3, k4, a2, a3, a4;
  EACH(j, PARAMETERS) p[j] = params[j];
  EACH(i, STATES) {
    u[i] = initial[i];
    records[0].part[0][i] = records[0].part[2][i] = history[i];
    records[0].part[1][i] = records[0].part[3][i] = 0;
  }

  const Plan::Impulse *impulse = plan.impulses, *end = impulse + plan.impulse_count;
  for (int64_t n = 0; n < plan.steps; ++n) {
    for (; impulse != end && impulse->step == n; ++impulse)
      EACH(i, STATES) u[i] += i == impulse->state ? amounts[impulse->position] : 0;

    Lagged z[3] = {};
    Forcing f[3];
    plan.force(n, f);
    EACH(s, 3) EACH(j, LAGGED) {
      const int64_t at = (3 * n + s) * LAGS + LAGGED_LAG[j];
      z[s][j] = interpolate(records[plan.lag_records[at]], plan.lag_weights + 4 * at, LAGGED_STATE[j]);
    }

    const double h = plan.length(n);
    derivative(u, z[0], f[0], p, k1);
    EACH(i, STATES) a2[i] = u[i] + h / 2 * k1[i];
    derivative(a2, z[1], f[1], p, k2);
    EACH(i, STATES) a3[i] = u[i] + h / 2 * k2[i];
    derivative(a3, z[1], f[1], p, k3);
    EACH(i, STATES) a4[i] = u[i] + h * k3[i];
    derivative(a4, z[2], f[2], p, k4);

    Record& r = records[n + 1];
    EACH(i, STATES) {
      r.part[0][i] = u[i];
      r.part[1][i] = k1[i];
      r.part[2][i] = u[i] += h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]);
      r.part[3][i] = k4[i];
      stages[n].argument[0][i] = a2[i];
      stages[n].argument[1][i] = a3[i];
      stages[n].argument[2][i] = a4[i];
    }
    EACH(s, 3) EACH(j, LAGGED) stages[n].lagged[s][j] = z[s][j];
  }

  for (int64_t m = 0; m < plan.outputs; ++m)
    EACH(i, STATES)
      outputs[m * STATES + i] = interpolate(records[plan.output_records[m]], plan.output_weights + 4 * m, i);
}

// The statements of `forward` in reverse. x_bar is the derivative of the loss with respect to x.
void backward(const Plan& plan, const double* params, const Record* records, const Stages* stages,
              const double* outputs_bar, double* params_bar, double* initial_bar,
              double* history_bar, double* amounts_bar) {
  thread_local std::vector<Record> scratch;
  scratch.assign(plan.steps + 1, Record{});
  Record* __restrict records_bar = scratch.data();
  for (int64_t m = 0; m < plan.outputs; ++m)
    EACH(i, STATES)
      spread(records_bar[plan.output_records[m]], plan.output_weights + 4 * m, i, outputs_bar[m * STATES + i]);

  double p[PARAMETERS + 1], p_bar[PARAMETERS + 1] = {};
  EACH(j, PARAMETERS) p[j] = params[j];
  State u_bar = {}, k_bar, a1_bar, a2_bar, a3_bar, a4_bar;

  const Plan::Impulse* impulse = plan.impulses + plan.impulse_count;
  for (int64_t n = plan.steps - 1; n >= 0; --n) {
    const Record& r_bar = records_bar[n + 1];
    const Stages& saved = stages[n];
    const double h = plan.length(n);
    Lagged z_bar[3] = {};
    Forcing f[3];
    plan.force(n, f);

    EACH(i, STATES) u_bar[i] += r_bar.part[2][i];
    EACH(i, STATES) k_bar[i] = h / 6 * u_bar[i] + r_bar.part[3][i];
    pull_back(saved.argument[2], saved.lagged[2], f[2], p, k_bar, a4_bar, z_bar[2], p_bar);
    EACH(i, STATES) k_bar[i] = h / 3 * u_bar[i] + h * a4_bar[i];
    pull_back(saved.argument[1], saved.lagged[1], f[1], p, k_bar, a3_bar, z_bar[1], p_bar);
    EACH(i, STATES) k_bar[i] = h / 3 * u_bar[i] + h / 2 * a3_bar[i];
    pull_back(saved.argument[0], saved.lagged[1], f[1], p, k_bar, a2_bar, z_bar[1], p_bar);
    EACH(i, STATES) k_bar[i] = h / 6 * u_bar[i] + h / 2 * a2_bar[i] + r_bar.part[1][i];
    pull_back(records[n + 1].part[0], saved.lagged[0], f[0], p, k_bar, a1_bar, z_bar[0], p_bar);
    EACH(i, STATES) u_bar[i] += a1_bar[i] + a2_bar[i] + a3_bar[i] + a4_bar[i] + r_bar.part[0][i];

    EACH(s, 3) EACH(j, LAGGED) {
      const int64_t at = (3 * n + s) * LAGS + LAGGED_LAG[j];
      spread(records_bar[plan.lag_records[at]], plan.lag_weights + 4 * at, LAGGED_STATE[j], z_bar[s][j]);
    }

    for (; impulse != plan.impulses && impulse[-1].step == n; --impulse)
      EACH(i, STATES) if (i == impulse[-1].state) amounts_bar[impulse[-1].position] = u_bar[i];
  }

  EACH(j, PARAMETERS) params_bar[j] = p_bar[j];
  EACH(i, STATES) {
    initial_bar[i] = u_bar[i];
    history_bar[i] = records_bar[0].part[0][i] + records_bar[0].part[2][i];
  }
}

// XLA's C interface compiles in a fraction of the time of its C++ one.
struct Call {
  XLA_FFI_CallFrame* frame;

  const XLA_FFI_Buffer& buffer(int i) const { return *static_cast<XLA_FFI_Buffer*>(frame->args.args[i]); }
  template <class T = double> const T* in(int i) const { return static_cast<T*>(buffer(i).data); }
  template <class T = double> T* out(int i) const {
    return static_cast<T*>(static_cast<XLA_FFI_Buffer*>(frame->rets.rets[i])->data);
  }

  Plan plan() const {
    return {buffer(0).dims[0], buffer(5).dims[0], buffer(6).dims[0], in(0), in(1), in(2), in(3),
            in<int32_t>(4), in<int32_t>(5), in<Plan::Impulse>(6)};
  }

  // XLA first calls a handler only to ask which version of the interface it speaks.
  bool answered_query() const {
    XLA_FFI_Extension_Base* extension = frame->extension_start;
    if (!extension || extension->type != XLA_FFI_Extension_Metadata) return false;
    XLA_FFI_Metadata* metadata = reinterpret_cast<XLA_FFI_Metadata_Extension*>(extension)->metadata;
    metadata->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, XLA_FFI_API_MAJOR, XLA_FFI_API_MINOR};
    metadata->traits = 0;
    return true;
  }
};

}  // namespace

extern "C" XLA_FFI_Error* solve_forward(XLA_FFI_CallFrame* frame) {
  const Call c{frame};
  if (!c.answered_query())
    forward(c.plan(), c.in(7), c.in(8), c.in(9), c.in(10), c.out(0), c.out<Record>(1), c.out<Stages>(2));
  return nullptr;
}

extern "C" XLA_FFI_Error* solve_backward(XLA_FFI_CallFrame* frame) {
  const Call c{frame};
  if (!c.answered_query())
    backward(c.plan(), c.in(7), c.in<Record>(8), c.in<Stages>(9), c.in(10), c.out(0), c.out(1), c.out(2), c.out(3));
  return nullptr;
}
