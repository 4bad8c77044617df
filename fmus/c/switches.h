/* Jumps and kinks in the equations, for Model Exchange.

   The trace gives a switching function z for each comparison, sign or floor, and an event is a change between z > 0
   and z <= 0. Between events each relation keeps the value latched at the last one, its mode, so that the host's solver
   sees smooth equations. A z that depends on time alone becomes a time event. Any other becomes an event indicator. */
#if SC_N_SWITCHES

/* How many of the model's steps to search ahead for the zero of a z that has no closed form. */
#define SC_LOOK_AHEAD 10000

static void sc_switches_at(ScRun *run, double time) {
  run->memory[SC_T] = time;
  sc_call_switches(run->memory);
  run->memory[SC_T] = run->time;
}

static int sc_has_crossed(const ScRun *run, int index) {
  return (run->memory[SC_Z + index] > 0) != run->positive[index];
}

static int sc_any_crossed_at(ScRun *run, double time, ScSwitch kind) {
  int i;
  sc_switches_at(run, time);
  for (i = 0; i < SC_N_SWITCHES; i++)
    if (sc_switch_kinds[i] == kind && sc_has_crossed(run, i)) return 1;
  return 0;
}

static void sc_latch_modes_at(ScRun *run, double time) {
  int i;
  run->memory[SC_T] = time;
  sc_call_latch(run->memory);
  sc_switches_at(run, time);
  for (i = 0; i < SC_N_SWITCHES; i++) run->positive[i] = run->memory[SC_Z + i] > 0;
}

/* At a time event the modes are those just after it: `t > 1` is still false at t = 1. */
static void sc_latch_modes(ScRun *run) {
  const double just_after = run->time + run->memory[SC_SLACK];
  sc_latch_modes_at(run, run->time);
  if (sc_any_crossed_at(run, just_after, SC_SCHEDULED) || sc_any_crossed_at(run, just_after, SC_SEARCHED))
    sc_latch_modes_at(run, just_after);
}

/* During an event the relations follow whatever the host sets. */
static void sc_ensure_modes(ScRun *run) {
  if (run->opening || run->in_event) sc_latch_modes(run);
}

/* A latched branch may be undefined past its event, as the root in where(x > 0, sqrt(x), 0) is. The solver must
   still get there to find the event, so it is then given the other branch. */
static int sc_went_well(const double *memory, int place, size_t count) {
  return memory[SC_FAULT] == 0 && sc_finite(memory + place, count);
}

static void sc_outputs_between_events(ScRun *run) {
  sc_ensure_modes(run);
  sc_call_latched_outputs(run->memory);
  if (!sc_went_well(run->memory, SC_Y, SC_N_Y)) sc_call_outputs(run->memory);
}

static void sc_derivative_between_events(ScRun *run) {
  sc_ensure_modes(run);
  sc_call_latched_derivative(run->memory);
  if (!sc_went_well(run->memory, SC_NEXT, SC_N_X)) sc_call_derivative(run->memory);
}

/* An exact zero is given as slightly negative. Solvers stop at a zero, and would miss the rise that follows it. */
static void sc_indicators(ScRun *run, double *indicators) {
  int i;
  sc_ensure_modes(run);
  sc_switches_at(run, run->time);
  for (i = 0; i < SC_N_SWITCHES; i++)
    if (sc_switch_kinds[i] == SC_INDICATED) {
      const double z = run->memory[SC_Z + i];
      *indicators++ = z == 0 ? -1e-100 : fmax(-1e100, fmin(z, 1e100));
    }
}

static int sc_has_missed_a_switch(ScRun *run) {
  return SC_N_INDICATORS > SC_WAKE_UP && sc_any_crossed_at(run, run->time, SC_INDICATED);
}

/* The first zero of a searched z, to the last digit, or else `limit`, or else the time at which to look again. */
static double sc_search_switch(ScRun *run, double limit) {
  double before = run->time + run->memory[SC_SLACK], after = before, middle;
  int i, found = 0;
  for (i = 1; i <= SC_LOOK_AHEAD && after < limit && !found; i++) {
    before = after;
    after = fmin(run->time + i * SC_STEP, limit);
    found = sc_any_crossed_at(run, after, SC_SEARCHED);
  }
  while (found && before < (middle = before + (after - before) / 2) && middle < after) {
    if (sc_any_crossed_at(run, middle, SC_SEARCHED))
      after = middle;
    else
      before = middle;
  }
  return after;
}

/* The next instant at which a z of time alone changes its side, if that comes before `limit`. */
static double sc_next_switch(ScRun *run, double limit) {
  /* The modes were latched a whole slack ahead. With half of it here, no instant can fall between the two. */
  const double earliest = run->time + run->memory[SC_SLACK] / 2;
  int i, searched = 0;
  sc_switches_at(run, run->time);
  for (i = 0; i < SC_N_SWITCHES; i++) {
    const double instant = run->memory[SC_INSTANT + i];
    if (sc_switch_kinds[i] == SC_SCHEDULED && instant > earliest) limit = fmin(limit, instant);
    searched |= sc_switch_kinds[i] == SC_SEARCHED;
  }
  return searched ? sc_search_switch(run, limit) : limit;
}

#else /* The equations are smooth, or there is no Model Exchange. */

static void sc_latch_modes(ScRun *run) {}
static void sc_outputs_between_events(ScRun *run) { sc_call_outputs(run->memory); }
static void sc_derivative_between_events(ScRun *run) {
#if !SC_SAMPLED
  sc_call_derivative(run->memory);
#endif
}
static void sc_indicators(ScRun *run, double *indicators) {}
static int sc_has_missed_a_switch(ScRun *run) { return 0; }
static double sc_next_switch(ScRun *run, double limit) { return limit; }

#endif
