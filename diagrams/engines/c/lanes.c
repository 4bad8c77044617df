/* The time loop of a batch. Each run keeps its own memory, on which its updates are made by its own code. Only the
   step, which is nearly all of the work, is made for all runs at once, on a copy with one vector for each number. */

typedef int (*sc_run_function)(double *m);

/* Where the results go; _lanes.py has the same fields. Strides count doubles. */
typedef struct {
  double *rows;
  int64_t run_stride, row_stride, column_stride;
  /* So many leading columns are written in every row, and all in the last. */
  int64_t columns;
  /* A gauge is a sum of weights times the sizes of the outputs, and of 1. Its values go by run, gauge and row. */
  int64_t gauges;
  const sc_real *weights;
  double *values;
} sc_table;

SC_HOT static void sc_to_lane(sc_real *vectors, int lane, const double *values, int count) {
  for (int i = 0; i < count; i++) vectors[i][lane] = values[i];
}

/* It returns 0 if the state is not finite, which the step's probe need not have shown. */
static int sc_from_lane(double *m, const sc_real *x, int lane, double t) {
  int finite = 1;
  m[SC_T] = t;
  for (int i = 0; i < SC_N_X; i++) {
    m[SC_X + i] = x[i][lane];
    finite = finite && isfinite(m[SC_X + i]);
  }
  return finite;
}

static void sc_load(sc_real *v, sc_real *x, int lane, const double *m) {
  sc_to_lane(x, lane, m + SC_X, SC_N_X);
  sc_to_lane(v + SC_CACHE, lane, m + SC_CACHE, SC_N_CACHE);
  v[SC_DUE][lane] = m[SC_DUE];
}

SC_HOT static inline void sc_spread(double *first, int64_t run_stride, int runs, const sc_real *vector) {
  SC_UNROLLED for (int lane = 0; lane < SC_LANES; lane++)
    if (lane < runs) first[lane * run_stride] = (*vector)[lane];
}

/* Inlined in the loop over the gauges, it would have the sizes of all outputs copied to the stack first. */
SC_HOT __attribute__((noinline)) static sc_real sc_gauge(const sc_real *weights, const sc_real *y) {
  sc_real sums[2] = {weights[SC_N_Y]};
  SC_UNROLLED for (int i = 0; i < SC_N_Y; i++) sums[i % 2] += weights[i] * sc_lanes_fabs(y[i]);
  return sums[0] + sums[1];
}

SC_HOT static inline void sc_write(const sc_table to, int runs, int row, int count, const sc_real *y) {
  for (int i = 0; i < (row + 1 < count ? to.columns : SC_N_Y); i++)
    sc_spread(to.rows + row * to.row_stride + i * to.column_stride, to.run_stride, runs, y + i);
  for (int gauge = 0; gauge < to.gauges; gauge++) {
    sc_real value = sc_gauge(to.weights + gauge * (SC_N_Y + 1), y);
    sc_spread(to.values + gauge * count + row, to.gauges * count, runs, &value);
  }
}

/* Fill `count` rows of each of the runs, from step `first` on. A run that meets a fault or a value that is not
   finite gets its flag in `failed`, and its rows are then of no use. `update` and `step` return 0 where they fail. */
SC_HOT SC_EXPORT void safecascade_advance_lanes(sc_real *v, int runs, double **memories, const sc_table *table,
                                                char *failed, int64_t first, int count, double rate,
                                                sc_run_function update, sc_run_function step) {
  unsigned mode = sc_flush_begin();
  const sc_table to = *table;
  double slack = memories[0][SC_SLACK], t = 0;
  sc_real *x = v + SC_X, *next = v + SC_NEXT, *swapped;
  sc_mask alive;
  for (int lane = 0; lane < SC_LANES; lane++) {
    sc_load(v, x, lane, memories[lane < runs ? lane : 0]);
    alive[lane] = -(lane < runs);
  }
  for (int done = 0; done < count; done++) {
    t = (double)(first + done) / rate;
    v[SC_T] = SC_NUMBER(t);
    sc_mask due = alive & (sc_mask)(v[SC_DUE] <= t + slack);
    for (int lane = 0; sc_any(due); due[lane++] = 0) {
      if (!due[lane]) continue;
      if (!sc_from_lane(memories[lane], x, lane, t) || !update(memories[lane])) alive[lane] = 0;
      sc_load(v, x, lane, memories[lane]);
    }

    sc_real probe = sc_step_lanes(v, x, v + SC_Y, next);
    if (sc_any(alive & ((sc_mask)(probe - probe != 0.0) | (sc_mask)(v[SC_FAULT] != 0.0)))) {
      alive &= (sc_mask)(probe - probe == 0.0) & (sc_mask)(v[SC_FAULT] <= 0.0);
      for (int lane = 0; lane < runs; lane++) {
        if (!alive[lane] || v[SC_FAULT][lane] == 0) continue;
        /* The seldom checks are only in a run's own code. */
        if (!sc_from_lane(memories[lane], x, lane, t) || !step(memories[lane])) alive[lane] = 0;
      }
      if (!sc_any(alive)) break;
    }
    swapped = x, x = next, next = swapped;
    sc_write(to, runs, done, count, v + SC_Y);
  }
  for (int lane = 0; lane < runs; lane++) failed[lane] = !sc_from_lane(memories[lane], x, lane, t) || !alive[lane];
  sc_flush_end(mode);
}
