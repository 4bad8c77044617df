/* Co-Simulation: the FMU advances its own state, as the fixed-step engines do, with the inputs held. */

static int sc_ensure_discretized(ScInstance *self, double dt, double stop) {
  ScRun *run = &self->run;
  /* The steps of a host differ in their last digits, which is no reason to discretize again. */
  if (run->discretized && fabs(dt - run->memory[SC_DT]) <= 1e-11 * dt + 1e-15 * fabs(stop)) return 1;
  sc_discretize_for(run, dt);
  if (!sc_no_fault(self, run->memory + SC_FAULT)) return 0;
  sc_call_hoist(run->memory);
  return 1;
}

/* Compute the outputs now, and the state one step later. */
static int sc_begin_step(ScInstance *self) {
  ScRun *run = &self->run;
  sc_call_step(run->memory);
  if (!sc_sound(self, run->memory + SC_NEXT, SC_N_X)) return 0;
  sc_lower(run, run->least);
  return 1;
}

static void sc_finish_step(ScRun *run, double time) {
  sc_copy(run->memory + SC_X, run->memory + SC_NEXT, SC_N_X);
  run->memory[SC_T] = time;
}

/* An update inside the host's step is applied at once. One at its end waits for the inputs of that instant. */
static int sc_reach_updates(ScInstance *self, double end) {
  ScRun *run = &self->run;
  double *memory = run->memory;
  if (!sc_is_due(memory)) return 1;
  if (memory[SC_T] < end - memory[SC_SLACK]) return sc_apply_updates(self);
  sc_copy(run->x_before, memory + SC_X, SC_N_X);
  sc_copy(run->held_before, memory + SC_HELD, SC_N_HELD);
  run->updating = 1;
  run->latched = 0;
  return 1;
}

/* Equal steps of at most max_step, up to the time `stop`. */
static int sc_integrate(ScInstance *self, double stop) {
  ScRun *run = &self->run;
  const double from = run->memory[SC_T];
  const double count = run->max_step > 0 ? fmax(1, ceil((stop - from) / run->max_step - SC_CLOSE)) : 1;
  const double dt = (stop - from) / count;
  double i;
  if (!sc_ensure_discretized(self, dt, stop)) return 0;
  for (i = 1; i <= count; i++) {
    if (!sc_begin_step(self)) return 0;
    sc_finish_step(run, i < count ? from + i * dt : stop);
  }
  return 1;
}

/* Without sampled blocks any step can be taken, so the host's is cut only at updates. */
static int sc_flow_until(ScInstance *self, double end) {
  const double *memory = self->run.memory;
  const double nearly_end = end - memory[SC_SLACK];
  while (memory[SC_T] < nearly_end) {
    const double stop = memory[SC_DUE] < nearly_end ? memory[SC_DUE] : end;
    if (!sc_integrate(self, stop) || !sc_reach_updates(self, end)) return 0;
  }
  return 1;
}

/* Sampled blocks count whole steps, so such an FMU ticks at its own step whatever the host's is. It takes the inputs
   as they stand when time leaves a tick, holds the outputs of that tick, and shows the new state at the next one. */
static int sc_tick_until(ScInstance *self, double end) {
  ScRun *run = &self->run;
  const double *memory = run->memory;
  const double rate = 1 / SC_STEP; /* k / rate, unlike k * step, is the double nearest to a decimal time */
  while (memory[SC_T] < end - memory[SC_SLACK]) {
    const double tick = run->start_time + (run->ticks + 1) / rate;
    if (!run->between_ticks) {
      if (!sc_ensure_discretized(self, SC_STEP, end) || !sc_begin_step(self)) return 0;
      if (!sc_sound(self, memory + SC_Y, SC_N_Y)) return 0;
      run->between_ticks = 1;
    }
    if (tick > end + memory[SC_SLACK]) break;
    sc_finish_step(run, tick);
    run->ticks++;
    run->between_ticks = 0;
    if (!sc_reach_updates(self, end)) return 0;
  }
  return 1;
}

static int sc_may_step(ScInstance *self, double time, double length) {
  const double now = self->run.time;
  if (!sc_is_of_kind(self, SC_CO_SIMULATION) || !sc_is_alive(self)) return 0;
  if (!(length >= 0 && isfinite(time + length)))
    return sc_fail(self, "cannot take a step of length {}: make it positive", length);
  if (fabs(time - now) > 1e-3 * length + 1e-9 * (1 + fabs(time)))
    return sc_fail(self, "the FMU stands at t = {}: step on from there, or restore a saved state", now);
  return sc_is_before_stop(self, time + length);
}

static int sc_advance(ScInstance *self, double time, double length) {
  ScRun *run = &self->run;
  const double end = time + length;
  if (!sc_may_step(self, time, length)) return 0;
  if (length == 0) return 1;
  if (!sc_commit(self) || (!run->between_ticks && !sc_apply_updates(self))) return 0;
  run->memory[SC_SLACK] = SC_CLOSE * (SC_SAMPLED ? SC_STEP : fmin(length, SC_STEP)) + 1e-15 * fabs(end);
  if (!(SC_SAMPLED ? sc_tick_until(self, end) : sc_flow_until(self, end))) return 0;
  run->time = end;
  return 1;
}

static int sc_do_step(ScInstance *self, double time, double length) {
  const unsigned mode = sc_flush_begin();
  const int done = sc_advance(self, time, length);
  sc_flush_end(mode);
  return done;
}
