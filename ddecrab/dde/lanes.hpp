// Numbers that hold several parameter sets at once, one in each lane of a vector register.
// The equations and the stepper are written for a type T, which is double or Lanes.

#include <math.h>
#include <stdint.h>

#define INLINE inline __attribute__((always_inline))
// Loops over states and lags must unroll, so that their arrays can live in registers.
#define EACH(i, count) _Pragma("GCC unroll 64") for (int i = 0; i < (count); ++i)

namespace {

// GCC and Clang make these of whatever the processor has: one register with AVX, two with NEON.
typedef double Lanes __attribute__((vector_size(8 * LANES)));

template <class T> constexpr int WIDTH = sizeof(T) / sizeof(double);

INLINE double lane(double x, int) { return x; }
INLINE double lane(const Lanes& x, int l) { return x[l]; }

// Returns the T whose lane l is value(l).
template <class T, class F> INLINE T by_lane(F value) {
  if constexpr (WIDTH<T> == 1) return value(0);
  else return T{value(0), value(1), value(2), value(3)};
}

template <class T> INLINE T all(double x) {
  return by_lane<T>([x](int) { return x; });
}

INLINE double root(double x) { return sqrt(x); }
INLINE Lanes root(const Lanes& x) {
#ifdef __AVX__
  return __builtin_ia32_sqrtpd256(x);
#else
  return by_lane<Lanes>([&](int l) { return sqrt(x[l]); });
#endif
}

}  // namespace
