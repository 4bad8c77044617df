/* The compiled engine's time loop. */

SC_EXPORT void safecascade_prepare(double *m) { sc_call_prepare(m); }
SC_EXPORT void safecascade_discretize(double *m) { sc_call_discretize(m); }
SC_EXPORT void safecascade_start(double *m) { sc_call_start(m); }
SC_EXPORT void safecascade_hoist(double *m) { sc_call_hoist(m); }
SC_EXPORT void safecascade_update(double *m) { sc_call_update(m); }
SC_EXPORT void safecascade_step(double *m) { sc_call_step(m); }

/* For the lanes of a batch. They return 0 where the run would stop. */
SC_EXPORT int safecascade_try_update(double *m) { return sc_apply_update(m); }
SC_EXPORT int safecascade_try_step(double *m) { return sc_call_step(m), m[SC_FAULT] == 0; }

/* Make ordinary steps, straight into the rows and back and forth between two states, and count them. Any other
   step is left to the caller: one with an update, a fault, a doubt, or a value that may not be finite. If only the
   state at the end shows such a value, it takes back all its steps and returns -1. */
SC_HOT static int sc_ordinary_steps(double *m, int64_t first, int count, double rate, double *rows) {
  int done = 0;
#ifdef SC_STEPS_APART
  double *x = m + SC_X, *next = m + SC_NEXT, *swapped, probe, start[SC_N_X + 1];
  sc_copy(start, x, SC_N_X);
  for (; done < count; done++) {
    m[SC_T] = (double)(first + done) / rate;
    if (m[SC_DUE] <= m[SC_T] + m[SC_SLACK]) break;
    probe = sc_apart_step(m, x, rows + (size_t)done * SC_N_Y, next);
    if (m[SC_FAULT] != 0 || probe - probe != 0) break;
    swapped = x, x = next, next = swapped;
  }
  if (!sc_finite(x, SC_N_X)) x = start, done = -1;
  if (x != m + SC_X) sc_copy(m + SC_X, x, SC_N_X);
#endif
  return done;
}

/* Fill `count` rows from step `first` on. It returns fewer at a fault or a value that is not finite, and leaves
   the state as it was before the step that failed. */
SC_HOT SC_EXPORT int safecascade_advance(double *m, int64_t first, int count, double rate, double *rows) {
  unsigned mode = sc_flush_begin();
  int done, hurried = 0;
  for (done = 0; done < count; done++) {
    /* The ordinary steps take the state for finite. Where the last try made none, doubts may come at every step. */
    if (done && (hurried > 0 || (!hurried && done % 16 == 1))) {
      hurried = sc_ordinary_steps(m, first + done, count - done, rate, rows + (size_t)done * SC_N_Y);
      if (hurried > 0 && (done += hurried) == count) break;
    }
    m[SC_T] = (double)(first + done) / rate;
    if (sc_is_due(m) && !sc_apply_update(m)) break;
    sc_call_step(m);
    if (m[SC_FAULT] != 0 || !sc_finite(m + SC_Y, SC_N_Y) || !sc_finite(m + SC_NEXT, SC_N_X)) break;
    sc_copy(rows + (size_t)done * SC_N_Y, m + SC_Y, SC_N_Y);
    sc_copy(m + SC_X, m + SC_NEXT, SC_N_X);
  }
  sc_flush_end(mode);
  return done;
}
