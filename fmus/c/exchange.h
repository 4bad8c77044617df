/* Model Exchange: the host integrates the state, and calls on the FMU at events. */

static int sc_set_time(ScInstance *self, double time) {
  ScRun *run = &self->run;
  if (!sc_is_of_kind(self, SC_MODEL_EXCHANGE) || !sc_is_alive(self)) return 0;
  if (!run->initialized) return sc_begin_at(self, time);
  if (!isfinite(time)) return sc_fail(self, "cannot go to t = {}", time);
  if (run->opening && time > run->time) {
    if (!sc_commit(self)) return 0;
    sc_latch_modes(run);
  }
  sc_move_to(run, time);
  run->just_initialized = 0;
  return 1;
}

static int sc_fits_states(ScInstance *self, size_t count) {
  return count == SC_N_X || sc_fail(self, "this FMU has {} continuous states", SC_N_X);
}

static int sc_set_states(ScInstance *self, const double *x, size_t count) {
  if (!sc_is_of_kind(self, SC_MODEL_EXCHANGE) || !sc_fits_states(self, count) || !sc_ensure_latched(self)) return 0;
  if (count) sc_copy(self->run.memory + SC_X, x, count);
  self->run.outputs_known = 0;
  return 1;
}

static int sc_get_states(ScInstance *self, double *x, size_t count) {
  if (!sc_fits_states(self, count) || !sc_ensure_prepared(self)) return 0;
  if (count) sc_copy(x, self->run.memory + SC_X, count);
  return 1;
}

static int sc_get_nominals(double *nominals, size_t count) {
  while (count--) nominals[count] = 1;
  return 1;
}

/* Let the least values see the point at which the host stands. */
static int sc_watch(ScInstance *self) {
  if (!SC_N_LEAST || sc_is_lenient(&self->run)) return 1;
  if (!sc_ensure_outputs(self)) return 0;
  sc_mark_least(&self->run);
  return 1;
}

static int sc_ensure_derivatives(ScInstance *self) {
  ScRun *run = &self->run;
  if (SC_SAMPLED) return sc_fail(self, "this FMU has sampled blocks, and so no derivatives", 0);
  if (!sc_ensure_latched(self)) return 0;
  if (self->kind == SC_CO_SIMULATION) sc_latch_modes(run); /* which has no events to do so */
  sc_derivative_between_events(run);
  return sc_is_lenient(run) || sc_sound(self, run->memory + SC_NEXT, SC_N_X);
}

static int sc_get_derivatives(ScInstance *self, double *derivatives, size_t count) {
  if (!sc_fits_states(self, count) || !sc_ensure_derivatives(self)) return 0;
  if (count) sc_copy(derivatives, self->run.memory + SC_NEXT, count);
  return sc_watch(self);
}

/* OpenModelica's importer leaves out the first event iteration. Until some event comes, it integrates uninitialized
   derivatives, and from a start time other than 0 none ever comes. So a last indicator, the wake-up, turns positive
   when such a host first sets the time. Until then all indicators are negative: omc takes a positive one for a change
   during initialization, and would then see no new one. A host that follows the standard meets none of this. */
static int sc_get_indicators(ScInstance *self, double *indicators, size_t count) {
  if (count != SC_N_INDICATORS) return sc_fail(self, "this FMU has {} event indicators", SC_N_INDICATORS);
  if (!sc_ensure_latched(self)) return 0;
  if (self->kind == SC_CO_SIMULATION) sc_latch_modes(&self->run);
  if (count > SC_WAKE_UP) sc_indicators(&self->run, indicators);
  if (SC_WAKE_UP) indicators[count - 1] = 1;
  while (SC_WAKE_UP && self->run.just_initialized && count) indicators[--count] = -1;
  return 1;
}

/* The stop time is checked here and not in sc_set_time, since solvers look past it and then interpolate back.
   `wants_event` serves a host that has stepped over an event. */
static int sc_complete_step(ScInstance *self, int *wants_event) {
  ScRun *run = &self->run;
  *wants_event = 0;
  if (!sc_is_of_kind(self, SC_MODEL_EXCHANGE) || !sc_is_before_stop(self, run->time)) return 0;
  if (run->opening) return 1;
  *wants_event = run->time >= fmin(run->next_event, run->memory[SC_DUE]) || sc_has_missed_a_switch(run);
  return sc_watch(self);
}

/* Events */

static int sc_enter_event(ScInstance *self) {
  ScRun *run = &self->run;
  if (!sc_is_of_kind(self, SC_MODEL_EXCHANGE) || !sc_is_alive(self)) return 0;
  if (SC_N_LEAST && !run->opening) {
    if (!sc_ensure_outputs(self)) return 0;
    sc_settle_least(run);
  }
  run->outputs_known = 0;
  return run->in_event = 1;
}

/* Latch the modes, and find the next update or switch that is known in advance. */
static void sc_schedule(ScRun *run) {
  sc_latch_modes(run);
  run->next_event = sc_next_switch(run, run->memory[SC_DUE]);
  run->outputs_known = 0;
}

static int sc_has_next_event(const ScRun *run) { return run->next_event < SC_NEVER / 2; }

static int sc_handle_event(ScInstance *self, int *states_changed) {
  ScRun *run = &self->run;
  *states_changed = 0;
  if (!sc_is_of_kind(self, SC_MODEL_EXCHANGE) || !sc_ensure_latched(self)) return 0;
  if (sc_is_due(run->memory)) {
    /* An update at the start ends the opening. Latching the start anew would make that update due again. */
    if (!sc_commit(self) || !sc_apply_updates(self)) return 0;
    run->states_changed = 1;
  }
  *states_changed = run->states_changed;
  run->states_changed = run->just_initialized = 0;
  sc_schedule(run);
  return 1;
}

static int sc_leave_event(ScInstance *self) {
  ScRun *run = &self->run;
  if (!sc_is_of_kind(self, SC_MODEL_EXCHANGE) || !sc_ensure_latched(self)) return 0;
  if (run->in_event) sc_latch_modes(run);
  run->in_event = run->just_initialized = run->takes_parameters = run->outputs_known = 0;
  return 1;
}
