/* simple_loop.py by hand. Each row of `table` is Y (2), the rod (20) and the integrals (8); row 0 is given. */
#include <math.h>

enum { CELLS = 20, STATES = CELLS + 2, WIDTH = STATES + 8 };

void simulate(int steps, double h, const double *gain, const double *moment, double *table) {
  for (int k = 0; k < steps; k++, table += WIDTH) {
    const double *x = table, *rod = x + 2, *z = x + STATES;
    double *next = table + WIDTH, U = 3000 * exp(-3 * h * k), m = 0;
    for (int i = 0; i < STATES; i++) {
      U += gain[i] * x[i];
      m += moment[i] * x[i];
    }
    next[0] = x[0] + h * x[1];
    next[1] = x[1] + h * (2 * x[0] - x[1] + 5 * rod[0]);
    next[2] = rod[0] + h * (2 * CELLS * CELLS * (rod[1] - rod[0]) + 10 * rod[0]);
    for (int i = 1; i < CELLS - 1; i++)
      next[2 + i] = rod[i] + h * (CELLS * CELLS * (rod[i - 1] - 2 * rod[i] + rod[i + 1]) + 10 * rod[i]);
    next[STATES - 1] = rod[CELLS - 1] + h * (CELLS * CELLS * (rod[CELLS - 2] - 2 * rod[CELLS - 1] + U) + 10 * rod[CELLS - 1]);
    const double rate[] = {m, rod[0], U, z[0] * z[0], z[0] * z[1], z[0] * z[2], z[1] * z[1], z[1] * z[2]};
    for (int i = 0; i < 8; i++) next[STATES + i] = z[i] + h * rate[i];
  }
}
