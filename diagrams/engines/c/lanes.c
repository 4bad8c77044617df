/* The time loop of a batch. Each run keeps its own memory, on which its updates are made by its own code. Only the
   step, which is nearly all of the work, is made for all runs at once, on a copy with one vector for each number. */

typedef int (*sc_run_function)(double *m);

static void sc_to_lane(sc_real *vectors, int lane, const double *m, int first, int count) {
  for (int i = first; i < first + count; i++) vectors[i][lane] = m[i];
}

static void sc_from_lane(double *m, const sc_real *vectors, int lane, double t) {
  m[SC_T] = t;
  for (int i = SC_X; i < SC_X + SC_N_X; i++) m[i] = vectors[i][lane];
}

static void sc_load(sc_real *vectors, int lane, const double *m) {
  sc_to_lane(vectors, lane, m, SC_X, SC_N_X);
  sc_to_lane(vectors, lane, m, SC_CACHE, SC_N_CACHE);
  vectors[SC_DUE][lane] = m[SC_DUE];
}

/* Fill `count` rows of each of the runs, from step `first` on. A run that meets a fault or a value that is not
   finite gets its flag in `failed`, and its rows are then of no use. `update` and `step` return 0 where they fail. */
SC_HOT SC_EXPORT void safecascade_advance_lanes(sc_real *v, int runs, double **memories, double **rows, char *failed,
                                                int64_t first, int count, double rate, sc_run_function update,
                                                sc_run_function step) {
  unsigned mode = sc_flush_begin();
  double slack = memories[0][SC_SLACK], t = 0;
  sc_mask alive;
  for (int lane = 0; lane < SC_LANES; lane++) {
    sc_load(v, lane, memories[lane < runs ? lane : 0]);
    alive[lane] = -(lane < runs && !failed[lane]);
  }
  for (int done = 0; done < count && sc_any(alive); done++) {
    t = (double)(first + done) / rate;
    v[SC_T] = SC_NUMBER(t);
    sc_mask due = alive & (sc_mask)(v[SC_DUE] <= t + slack);
    for (int lane = 0; sc_any(due); due[lane++] = 0) {
      if (!due[lane]) continue;
      sc_from_lane(memories[lane], v, lane, t);
      if (!update(memories[lane])) alive[lane] = 0;
      sc_load(v, lane, memories[lane]);
    }

    sc_real probe = sc_step_lanes(v);
    alive &= (sc_mask)(probe - probe == 0.0) & (sc_mask)(v[SC_FAULT] <= 0.0);
    sc_mask doubtful = alive & (sc_mask)(v[SC_FAULT] < 0.0);
    for (int lane = 0; sc_any(doubtful); doubtful[lane++] = 0) {
      if (!doubtful[lane]) continue;
      sc_from_lane(memories[lane], v, lane, t); /* the seldom checks are only in a run's own code */
      if (!step(memories[lane])) alive[lane] = 0;
    }
    for (int i = 0; i < SC_N_X; i++) v[SC_X + i] = v[SC_NEXT + i];
    for (int lane = 0; lane < runs; lane++) {
      double *row = rows[lane] + (size_t)done * SC_N_Y;
      for (int i = 0; i < SC_N_Y; i++) row[i] = ((const double *)(v + SC_Y))[i * SC_LANES + lane];
    }
  }
  for (int lane = 0; lane < runs; lane++) {
    sc_from_lane(memories[lane], v, lane, t);
    failed[lane] = !alive[lane];
  }
  sc_flush_end(mode);
}
