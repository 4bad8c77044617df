/* An FMU instance, for FMI 2 and FMI 3 alike. It follows the generated model and its table of variables.
   _slave.py does the same for the pythonfmu back end. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* All that a run has. It holds no pointer, so a copy of its bytes is a checkpoint. */
typedef struct {
  char token[sizeof SC_TOKEN];
  double m[SC_SIZE];
  double max_step;
  /* Until time moves on, what was latched at this instant follows the inputs: some hosts connect them late. */
  double x_before[SC_N_X + 1], held_before[SC_N_HELD + 1], start_fault[2];
  int opening;  /* time has not left the start */
  int updating; /* co-simulation stands at an update, which is redone from x_before and held_before */
  int initialized, prepared, latched, discretized, outputs_known;
} Run;

typedef struct Instance {
  Run run;
  char *name;
  void *environment;
  void (*logger)(void); /* in the form of this FMI version */
} Instance;

static void sc_log(Instance *self, const char *message);

/* Functions here return 1 if they succeed. */
static int sc_fail(Instance *self, const char *text, double value) {
  char message[SC_LONGEST_MESSAGE + 400];
  const char *hole = strstr(text, "{}");
  if (hole) snprintf(message, sizeof message, "%.*s%.9g%s", (int)(hole - text), text, value, hole + 2);
  sc_log(self, hole ? message : text);
  return 0;
}

static int sc_no_fault(Instance *self, const double *fault) {
  return fault[0] == 0 || sc_fail(self, sc_messages[(int)fault[0]], fault[1]);
}

static int sc_sound(Instance *self, const double *values, size_t count) {
  const double *m = self->run.m;
  if (!sc_finite(m + SC_U, SC_N_U)) return sc_fail(self, "an input overflowed or became NaN at t = {}", m[SC_T]);
  if (!sc_no_fault(self, m + SC_FAULT)) return 0;
  return sc_finite(values, count) || sc_fail(self, "a value overflowed or became NaN at t = {}", m[SC_T]);
}

static void sc_reset(Instance *self) {
  Run *run = &self->run;
  memset(run, 0, sizeof *run);
  memcpy(run->token, SC_TOKEN, sizeof SC_TOKEN);
  sc_copy(run->m + SC_PARAMETERS, sc_parameter_starts, SC_N_PARAMETERS);
  sc_copy(run->m + SC_U, sc_input_starts, SC_N_U);
  run->max_step = SC_MAX_STEP;
  run->opening = 1;
}

static void sc_free(Instance *self) {
  if (self) free(self->name);
  free(self);
}

static Instance *sc_new(const char *name, const char *token, int supported, void *environment, void (*logger)(void)) {
  Instance *self = (Instance *)malloc(sizeof *self);
  if (!self) return NULL;
  if (!name) name = "";
  self->environment = environment;
  self->logger = logger;
  self->name = (char *)malloc(strlen(name) + 1);
  if (self->name) {
    strcpy(self->name, name);
    sc_reset(self);
    if (!token || strcmp(token, SC_TOKEN))
      sc_log(self, "the model description does not belong to this binary: unpack the FMU again");
    else if (!supported)
      sc_log(self, "this FMU does not offer that interface: use co-simulation");
    else
      return self;
  }
  sc_free(self);
  return NULL;
}

static void sc_discretize_for(Run *run, double dt) {
  run->m[SC_DT] = dt;
  sc_call_discretize(run->m);
  run->discretized = run->m[SC_FAULT] == 0;
}

static int sc_ensure_prepared(Instance *self) {
  Run *run = &self->run;
  double *parameters = run->m + SC_PARAMETERS;
  size_t i;
  if (run->prepared) return 1;
  for (i = 0; sc_ties[i].count; i++) sc_copy(parameters + sc_ties[i].follower, parameters + sc_ties[i].leader, sc_ties[i].count);
  sc_call_prepare(run->m);
  if (!sc_no_fault(self, run->m + SC_FAULT)) return 0;
  sc_discretize_for(run, SC_STEP); /* a fault counts only once such a step is taken */
  run->prepared = 1;
  run->latched = 0;
  return 1;
}

static int sc_update_all(Instance *self) {
  double *m = self->run.m;
  self->run.outputs_known = 0;
  while (sc_is_due(m))
    if (!sc_apply_update(m)) return sc_sound(self, m + SC_NEXT, SC_N_X);
  return 1;
}

/* Bring the held values up to date with the parameters and the inputs. */
static int sc_ensure_latched(Instance *self) {
  Run *run = &self->run;
  double *m = run->m;
  if (!sc_ensure_prepared(self)) return 0;
  if (run->latched) return 1;
  run->outputs_known = 0;
  if (run->opening) {
    sc_call_start(m);
    sc_copy(run->start_fault, m + SC_FAULT, 2);
    sc_call_hoist(m);
  } else if (run->updating) {
    sc_copy(m + SC_X, run->x_before, SC_N_X);
    sc_copy(m + SC_HELD, run->held_before, SC_N_HELD);
    m[SC_DUE] = m[SC_T];
    if (!sc_update_all(self)) return 0;
  }
  run->latched = 1;
  return 1;
}

/* At the first instant the inputs may still be placeholders, so a fault is reported only when time moves on. */
static int sc_is_lenient(const Run *run) { return run->opening && SC_N_U > 0; }

static int sc_ensure_outputs(Instance *self) {
  Run *run = &self->run;
  if (!sc_ensure_latched(self)) return 0;
  if (run->outputs_known) return 1;
  sc_call_outputs(run->m);
  if (!sc_is_lenient(run) && !(sc_no_fault(self, run->start_fault) && sc_sound(self, run->m + SC_Y, SC_N_Y))) return 0;
  return run->outputs_known = 1;
}

static int sc_commit(Instance *self) {
  Run *run = &self->run;
  if (!run->initialized) return sc_fail(self, "time cannot advance before initialization has ended", 0);
  if (!sc_ensure_latched(self) || !sc_no_fault(self, run->start_fault)) return 0;
  run->opening = run->updating = run->outputs_known = 0;
  return 1;
}

static int sc_begin_at(Instance *self, double time) {
  if (self->run.initialized || !isfinite(time)) return sc_fail(self, "cannot start at t = {}: reset first", time);
  self->run.m[SC_T] = time;
  self->run.latched = 0;
  return 1;
}

static int sc_initialize(Instance *self) { return sc_ensure_outputs(self) && (self->run.initialized = 1); }

/* Model exchange */

static int sc_ensure_derivatives(Instance *self) {
#if SC_MODEL_EXCHANGE
  if (!sc_ensure_latched(self)) return 0;
  sc_call_derivative(self->run.m);
  return sc_is_lenient(&self->run) || sc_sound(self, self->run.m + SC_NEXT, SC_N_X);
#else
  return sc_fail(self, "this FMU has sampled blocks, and so no derivatives", 0);
#endif
}

static int sc_set_time(Instance *self, double time) {
  Run *run = &self->run;
  if (!run->initialized) return sc_begin_at(self, time);
  if (run->opening && time > run->m[SC_T] && !sc_commit(self)) return 0;
  run->m[SC_T] = time;
  run->m[SC_SLACK] = 1e-6 * SC_STEP + 1e-15 * fabs(time);
  run->outputs_known = 0;
  return 1;
}

static int sc_fits_states(Instance *self, size_t count) {
  return count == SC_N_X || sc_fail(self, "this FMU has {} continuous states", SC_N_X);
}

static int sc_set_states(Instance *self, const double *x, size_t count) {
  if (!sc_fits_states(self, count) || !sc_ensure_latched(self)) return 0;
  if (count) sc_copy(self->run.m + SC_X, x, count);
  self->run.outputs_known = 0;
  return 1;
}

static int sc_get_states(Instance *self, int derivatives, double *x, size_t count) {
  if (!sc_fits_states(self, count) || !(derivatives ? sc_ensure_derivatives(self) : sc_ensure_prepared(self))) return 0;
  if (count) sc_copy(x, self->run.m + (derivatives ? SC_NEXT : SC_X), count);
  return 1;
}

static int sc_get_nominals(double *nominals, size_t count) {
  while (count--) nominals[count] = 1;
  return 1;
}

static int sc_handle_event(Instance *self, int *changed, int *scheduled, double *next) {
  double *m = self->run.m;
  if (!sc_ensure_latched(self)) return 0;
  *changed = sc_is_due(m);
  if (!sc_update_all(self)) return 0;
  *scheduled = m[SC_DUE] < SC_NEVER / 2;
  *next = *scheduled ? m[SC_DUE] : 0;
  return 1;
}

/* Co-simulation */

/* Equal steps of at most `longest` up to the time `stop`. */
static int sc_integrate(Instance *self, double stop, double longest) {
  Run *run = &self->run;
  double *m = run->m, from = m[SC_T];
  double i, count = longest > 0 ? fmax(1, ceil((stop - from) / longest - 1e-6)) : 1, dt = (stop - from) / count;
  /* The steps of a host differ in their last digits, which is no reason to discretize again. */
  if (!run->discretized || fabs(dt - m[SC_DT]) > 1e-11 * dt + 1e-15 * fabs(stop)) {
    sc_discretize_for(run, dt);
    if (!sc_no_fault(self, m + SC_FAULT)) return 0;
    sc_call_hoist(m);
  }
  for (i = 0; i < count; i++) {
    m[SC_T] = from + i * dt;
    sc_call_step(m);
    if (!sc_sound(self, m + SC_NEXT, SC_N_X)) return 0;
    sc_copy(m + SC_X, m + SC_NEXT, SC_N_X);
  }
  m[SC_T] = stop;
  return 1;
}

static int sc_advance(Instance *self, double time, double length) {
  Run *run = &self->run;
  double *m = run->m, end = time + length, longest = SC_SAMPLED ? SC_STEP : run->max_step;
  if (!(length >= 0 && isfinite(end))) return sc_fail(self, "cannot take a step of length {}: make it positive", length);
  if (fabs(time - m[SC_T]) > (SC_SAMPLED ? SC_STEP : 0) + 1e-3 * length + 1e-9 * (1 + fabs(time)))
    return sc_fail(self, "the FMU stands at t = {}: step on from there, or restore a saved state", m[SC_T]);
  if (length == 0) return 1;
  if (!sc_commit(self)) return 0;
  m[SC_SLACK] = 1e-6 * fmin(length, SC_STEP) + 1e-15 * fabs(end);
  /* Sampled blocks count whole steps, so such an FMU stops at the last one before the host's time. */
  if (SC_SAMPLED) {
    double whole = m[SC_T] + SC_STEP * floor((end - m[SC_T]) / SC_STEP + 1e-6);
    if (whole < end - m[SC_SLACK]) end = whole;
  }
  while (m[SC_T] < end - m[SC_SLACK]) {
    double due = SC_SAMPLED ? m[SC_T] + SC_STEP * ceil((m[SC_DUE] - m[SC_T]) / SC_STEP - 1e-6) : m[SC_DUE];
    int inside = due < end - m[SC_SLACK];
    if (!sc_integrate(self, inside ? due : end, longest) || (inside && !sc_update_all(self))) return 0;
  }
  if (sc_is_due(m)) {
    sc_copy(run->x_before, m + SC_X, SC_N_X);
    sc_copy(run->held_before, m + SC_HELD, SC_N_HELD);
    run->updating = 1;
    run->latched = 0;
  }
  return 1;
}

static int sc_do_step(Instance *self, double time, double length) {
  unsigned mode = sc_flush_begin();
  int done = sc_advance(self, time, length);
  sc_flush_end(mode);
  return done;
}

/* Variables */

static int sc_count_fits(Instance *self, const unsigned *references, size_t count, size_t values) {
  size_t i, total = 0;
  for (i = 0; i < count; i++) {
    if (references[i] >= SC_N_VARIABLES) return sc_fail(self, "there is no variable with the reference {}", references[i]);
    total += sc_variables[references[i]].count;
  }
  return total == values || sc_fail(self, "these variables have {} values in all", (double)total);
}

static int sc_get(Instance *self, const unsigned *references, size_t count, double *values, size_t size) {
  size_t i;
  int derivatives_known = 0;
  if (!sc_count_fits(self, references, count, size)) return 0;
  for (i = 0; i < count; i++) {
    const Variable *v = sc_variables + references[i];
    if (v->role == OUTPUT && !sc_ensure_outputs(self)) return 0;
    if (v->role == STATE && !sc_ensure_latched(self)) return 0;
    if (v->role == DERIVATIVE && !derivatives_known && !(derivatives_known = sc_ensure_derivatives(self))) return 0;
    sc_copy(values, v->role == MAX_STEP ? &self->run.max_step : self->run.m + v->place, v->count);
    values += v->count;
  }
  return 1;
}

static int sc_refuse(Instance *self, const Variable *v, const char *why) {
  char message[400];
  snprintf(message, sizeof message, "%.200s %s", v->name, why);
  sc_log(self, message);
  return 0;
}

static int sc_set(Instance *self, const unsigned *references, size_t count, const double *values, size_t size) {
  Run *run = &self->run;
  size_t i;
  if (!sc_count_fits(self, references, count, size)) return 0;
  for (i = 0; i < count; values += sc_variables[references[i++]].count) {
    const Variable *v = sc_variables + references[i];
    double *place = v->role == MAX_STEP ? &run->max_step : run->m + v->place;
    if (v->role == STATE && !sc_ensure_latched(self)) return 0;
    if (!memcmp(place, values, v->count * sizeof *values)) continue;
    if (v->role == PARAMETER || v->role == MAX_STEP) {
      if (run->initialized) return sc_refuse(self, v, "is fixed once initialization has ended: reset first");
      if (!sc_finite(values, v->count)) return sc_refuse(self, v, "must be a finite number");
      if (v->role == MAX_STEP && *values != 0 && *values < 1e-12) return sc_refuse(self, v, "must be positive, or 0");
      run->prepared = 0;
    } else if (v->role == INPUT) {
      run->latched = 0;
    } else if (v->role != STATE || !run->initialized) {
      return sc_refuse(self, v, "is computed by the FMU: set a parameter or an input instead");
    }
    sc_copy(place, values, v->count);
    run->outputs_known = 0;
  }
  return 1;
}

static int sc_only_reals(Instance *self, size_t count) { return !count || sc_fail(self, "this FMU has only real variables", 0); }
static int sc_unsupported(Instance *self) { return sc_fail(self, "this FMU does not offer that function", 0); }

/* Checkpoints */

static int sc_load_state(Instance *self, const void *bytes, size_t size, void **state) {
  if (!bytes || size != sizeof(Run) || memcmp(bytes, SC_TOKEN, sizeof SC_TOKEN))
    return sc_fail(self, "that state was not saved by this FMU", 0);
  if (!*state && !(*state = malloc(sizeof(Run)))) return sc_fail(self, "out of memory", 0);
  memcpy(*state, bytes, sizeof(Run));
  return 1;
}

static int sc_save_state(Instance *self, void **state) { return sc_load_state(self, &self->run, sizeof(Run), state); }

static int sc_restore_state(Instance *self, const void *state) {
  void *run = &self->run;
  return sc_load_state(self, state, sizeof(Run), &run);
}

static int sc_serialize_state(Instance *self, const void *state, void *bytes, size_t size) {
  if (size < sizeof(Run)) return sc_fail(self, "a state needs {} bytes", sizeof(Run));
  return sc_load_state(self, state, sizeof(Run), &bytes);
}

static int sc_deserialize_state(Instance *self, const void *bytes, size_t size, void **state) {
  *state = NULL;
  return sc_load_state(self, bytes, size, state);
}

static int sc_free_state(void **state) {
  if (state) {
    free(*state);
    *state = NULL;
  }
  return 1;
}
