/* Moves on a run's memory, shared by the compiled engine and the FMUs. It follows the generated model. */
#include <stdint.h>
#include <string.h>

static void sc_copy(double *to, const double *from, size_t count) { memcpy(to, from, count * sizeof *to); }

/* Adding one to the exponent carries into the sign bit only for infinities and NaN. */
static int sc_finite(const double *values, size_t count) {
  uint64_t carry = 0, bits;
  size_t i;
  for (i = 0; i < count; i++) {
    memcpy(&bits, values + i, sizeof bits);
    carry |= (bits & UINT64_C(0x7ff0000000000000)) + UINT64_C(0x0010000000000000);
  }
  return !(carry >> 63);
}

static int sc_is_due(const double *m) { return m[SC_DUE] <= m[SC_T] + m[SC_SLACK]; }

/* Apply the updates that are due. On a fault, or a result that is not finite, keep the state and return 0. */
static int sc_apply_update(double *m) {
  sc_call_update(m);
  if (m[SC_FAULT] != 0 || !sc_finite(m + SC_NEXT, SC_N_X)) return 0;
  sc_copy(m + SC_X, m + SC_NEXT, SC_N_X);
  sc_copy(m + SC_HELD, m + SC_NEXT_HELD, SC_N_HELD);
  sc_call_hoist(m);
  return 1;
}
