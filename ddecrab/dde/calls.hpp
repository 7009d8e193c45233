// The stepper as XLA custom calls. Under vmap, each argument has leading axes of the batch's
// length or of length 1, and the sets of the batch are solved in lanes.

#include <stdlib.h>
#include <string.h>

// XLA's C interface compiles in a fraction of the time of its C++ one.
#include "xla/ffi/api/c_api.h"

namespace {

// The arguments, in the order of native_engine.py.
enum { NODES, LAG_WEIGHTS, OUTPUT_WEIGHTS, LAG_RECORDS, OUTPUT_RECORDS, KNOT_POSITIONS, IMPULSES,
       FORCING, KNOTS, PARAMS, INITIAL, HISTORY, AMOUNTS, TICKETS, OUTPUTS_BAR };

struct Call {
  XLA_FFI_CallFrame* frame;

  const XLA_FFI_Buffer& in(int i) const { return *static_cast<XLA_FFI_Buffer*>(frame->args.args[i]); }
  const XLA_FFI_Buffer& out(int i) const { return *static_cast<XLA_FFI_Buffer*>(frame->rets.rets[i]); }
  int batch_axes() const { return in(NODES).rank - 1; }
  int64_t length(int i) const { return in(i).dims[batch_axes()]; }

  int64_t sets_in(const XLA_FFI_Buffer& buffer) const {
    int64_t count = 1;
    for (int axis = 0; axis < batch_axes(); ++axis) count *= buffer.dims[axis];
    return count;
  }
  int64_t sets() const { return sets_in(out(0)); }

  // Lanes must keep step, so a batch of different schedules is solved set by set.
  bool in_lanes() const {
    for (int i = NODES; i <= IMPULSES; ++i)
      if (sets_in(in(i)) > 1) return false;
    return sets() > 1;
  }

  template <class E> E* array(const XLA_FFI_Buffer& buffer, int64_t set) const {
    int64_t offset = 0, stride = 1;
    for (int axis = buffer.rank - 1; axis >= 0; stride *= buffer.dims[axis--])
      if (axis < batch_axes()) {
        offset += stride * (set % buffer.dims[axis]);
        set /= out(0).dims[axis];
      }
    return static_cast<E*>(buffer.data) + offset;
  }

  // Spare lanes at the end of a batch repeat its last set.
  int64_t set_in_lane(int64_t first, int l) const { return first + l < sets() ? first + l : sets() - 1; }

  template <class T> __attribute__((noinline)) Arrays<T> arrays(const XLA_FFI_Buffer& buffer, int64_t first) const {
    Arrays<T> result;
    for (int l = 0; l < WIDTH<T>; ++l) result.of[l] = array<double>(buffer, set_in_lane(first, l));
    return result;
  }

  template <class T> Inputs<T> inputs(int64_t first) const {
    return {arrays<T>(in(FORCING), first), arrays<T>(in(PARAMS), first), arrays<T>(in(INITIAL), first),
            arrays<T>(in(HISTORY), first), arrays<T>(in(AMOUNTS), first), arrays<T>(in(KNOTS), first)};
  }

  Plan plan(int64_t set) const {
    return {length(NODES), length(OUTPUT_RECORDS), length(IMPULSES), length(KNOTS),
            in(KNOTS).dims[batch_axes() + 1], array<double>(in(NODES), set),
            array<double>(in(LAG_WEIGHTS), set), array<double>(in(OUTPUT_WEIGHTS), set),
            array<double>(in(KNOT_POSITIONS), set),
            array<int32_t>(in(LAG_RECORDS), set), array<int32_t>(in(OUTPUT_RECORDS), set),
            reinterpret_cast<Plan::Impulse*>(array<int32_t>(in(IMPULSES), set))};
  }
};

// A thread's working memory. It keeps the steps of its last solve, and gives each of those sets a
// ticket. A gradient that comes with the same tickets need not solve again; any other does. XLA
// could carry the steps itself, but would reorder and copy them, at more cost than the solve.
struct Tape {
  void* memory = nullptr;
  size_t bytes = 0;
  int64_t tickets[LANES] = {};

  ~Tape() { free(memory); }

  // Returns false if there is no room for so many steps.
  template <class T> bool reserve(const Plan& plan) {
    const size_t needed = (plan.steps + 1) * (2 * sizeof(Record<T>) + sizeof(Stages<T>)) +
                          2 * plan.knots * sizeof(Knot<T>);
    if (needed <= bytes) return true;
    free(memory);
    memset(tickets, 0, sizeof tickets);
    if (posix_memalign(&memory, 64, needed)) memory = nullptr;
    bytes = memory ? needed : 0;
    return memory;
  }

  template <class T> Record<T>* records() const { return static_cast<Record<T>*>(memory); }
  template <class T> Record<T>* records_bar(int64_t steps) const { return records<T>() + steps + 1; }
  template <class T> Stages<T>* stages(int64_t steps) const {
    return reinterpret_cast<Stages<T>*>(records<T>() + 2 * (steps + 1));
  }
  // As many follow for the gradient.
  template <class T> Knot<T>* knots(int64_t steps) const {
    return reinterpret_cast<Knot<T>*>(stages<T>(steps) + steps + 1);
  }
};

constexpr int TAPES = 2;  // more would no longer fit the processor's cache
thread_local Tape own_tapes[TAPES];
int64_t last_ticket = 0;

template <class T> bool solve(const Call& c) {
  const int64_t steps = c.length(NODES);
  const bool gradient_follows = c.frame->rets.size > 1;
  for (int64_t first = 0; first < c.sets(); first += WIDTH<T>) {
    const bool kept = gradient_follows && first + TAPES * WIDTH<T> >= c.sets();
    Tape& tape = own_tapes[kept ? first / WIDTH<T> % TAPES : 0];
    const Plan plan = c.plan(first);
    if (!tape.reserve<T>(plan)) return false;
    forward(plan, c.inputs<T>(first), tape.knots<T>(steps), tape.records<T>(),
            kept ? tape.stages<T>(steps) : nullptr);
    report(plan, tape.records<T>(), c.arrays<T>(c.out(0), first));

    memset(tape.tickets, 0, sizeof tape.tickets);
    for (int l = 0; gradient_follows && l < WIDTH<T>; ++l) {
      const bool spare = first + l >= c.sets();
      if (kept) tape.tickets[l] = spare ? tape.tickets[l - 1] : __atomic_add_fetch(&last_ticket, 1, __ATOMIC_RELAXED);
      *c.array<int64_t>(c.out(1), c.set_in_lane(first, l)) = tape.tickets[l];
    }
  }
  return true;
}

template <class T> bool differentiate(const Call& c) {
  const int64_t steps = c.length(NODES);
  // From the end, since the tapes hold the last sets.
  for (int64_t first = (c.sets() - 1) / WIDTH<T> * WIDTH<T>; first >= 0; first -= WIDTH<T>) {
    Tape& tape = own_tapes[first / WIDTH<T> % TAPES];
    const Plan plan = c.plan(first);
    if (!tape.reserve<T>(plan)) return false;
    const Inputs<T> in = c.inputs<T>(first);
    Knot<T>*knots = tape.knots<T>(steps), *knots_bar = knots + plan.knots;
    bool on_tape = tape.tickets[0] && (tape.tickets[1] != 0) == (WIDTH<T> > 1);
    for (int l = 0; l < WIDTH<T>; ++l)
      on_tape &= tape.tickets[l] == *c.array<int64_t>(c.in(TICKETS), c.set_in_lane(first, l));
    if (!on_tape) {
      memset(tape.tickets, 0, sizeof tape.tickets);
      forward(plan, in, knots, tape.records<T>(), tape.stages<T>(steps));
    }
    Inputs<T> in_bar{{}, c.arrays<T>(c.out(0), first), c.arrays<T>(c.out(1), first),
                     c.arrays<T>(c.out(2), first), c.arrays<T>(c.out(3), first), c.arrays<T>(c.out(4), first)};
    if (FORCED > plan.knotted) in_bar.forcing = c.arrays<T>(c.out(5), first);
    memset(knots_bar, 0, plan.knots * sizeof(Knot<T>));
    memset(tape.records_bar<T>(steps), 0, (steps + 1) * sizeof(Record<T>));
    backward(plan, in, knots, tape.records<T>(), tape.stages<T>(steps),
             c.arrays<T>(c.in(OUTPUTS_BAR), first), knots_bar, tape.records_bar<T>(steps), in_bar);
  }
  return true;
}

// XLA renames its types from time to time, so we name as few as we can.
XLA_FFI_Error* handle(XLA_FFI_CallFrame* frame, bool (*alone)(const Call&), bool (*in_lanes)(const Call&)) {
  // It first calls a handler only to ask which version of the interface it speaks.
  if (auto* extension = frame->extension_start; extension && extension->type == XLA_FFI_Extension_Metadata) {
    auto* metadata = reinterpret_cast<XLA_FFI_Metadata_Extension*>(extension)->metadata;
    metadata->api_version = {sizeof metadata->api_version, nullptr, XLA_FFI_API_MAJOR, XLA_FFI_API_MINOR};
    metadata->traits = 0;
    return nullptr;
  }
  const Call c{frame};
  if (!c.sets() || (c.in_lanes() ? in_lanes : alone)(c)) return nullptr;
  XLA_FFI_Error_Create_Args error{sizeof error, nullptr, "No memory for the steps of a delay system",
                                  XLA_FFI_Error_Code_RESOURCE_EXHAUSTED};
  return frame->api->XLA_FFI_Error_Create(&error);
}

}  // namespace

extern "C" XLA_FFI_Error* solve_forward(XLA_FFI_CallFrame* frame) {
  return handle(frame, solve<double>, solve<Lanes>);
}

extern "C" XLA_FFI_Error* solve_backward(XLA_FFI_CallFrame* frame) {
  return handle(frame, differentiate<double>, differentiate<Lanes>);
}
