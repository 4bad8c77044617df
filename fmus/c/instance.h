/* An instance of an exported model: its life, its errors, and the values that it computes on demand.

   One source file is made of the traced model, its table of variables, the headers of this folder, and one front end:
   fmi2.c, fmi3.c or modelica.c. The equations are all in the traced model, whose functions sc_call_<name> work on one
   array of doubles. export/_slave.py keeps the same rules for the pythonfmu back end, and a test drives both through
   the same calls.

   A function that returns an int returns 1 if it succeeded. If it fails, it has logged the reason. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* Instants closer than this fraction of the model's step count as one, so that rounding never delays an event. */
#define SC_CLOSE 1e-6
#define SC_MESSAGE_SIZE (SC_LONGEST_MESSAGE + 400)
/* More than the stages of any solver's step: see least.h. */
#define SC_MARKS 32

typedef enum { SC_CO_SIMULATION, SC_MODEL_EXCHANGE, SC_OTHER_INTERFACE } ScInterface;

typedef struct {
  double time, least[SC_N_LEAST + 1];
} ScMark;

/* All that a run has. It holds no pointer, so a copy of its bytes is a checkpoint.
   Arrays have one element to spare, because C has no empty ones. */
typedef struct {
  char token[sizeof SC_TOKEN];
  double memory[SC_SIZE];
  double max_step, start_time, stop_time;
  /* The host's time. With sampled blocks, the time in the memory is that of the last tick before it. */
  double time;

  /* Where the run stands. */
  int initialized, terminated;
  int opening;          /* time has not left the start, so what the blocks latch there still follows the inputs */
  int takes_parameters; /* until initialization ends; in Model Exchange, until the first event iteration ends */

  /* Which values are up to date. A setter clears these, and the sc_ensure functions catch up. */
  int prepared, discretized, latched, outputs_known;
  /* A failed `require` of the start. It is kept, as the inputs may have been placeholders. */
  double start_fault[2];

  /* Co-Simulation */
  int updating; /* time stands at an update, which is redone from the next two whenever an input changes */
  double x_before[SC_N_X + 1], held_before[SC_N_HELD + 1];
  int between_ticks; /* sampled blocks have taken their inputs for this step, and hold their outputs */
  double ticks;      /* since the start */

  /* Model Exchange */
  int in_event, states_changed;
  int just_initialized; /* and the host has neither set the time nor begun an event iteration since */
  double next_event;
  char positive[SC_N_SWITCHES + 1]; /* the side of each switching function when the modes were latched */

  /* The least values so far. */
  double least[SC_N_LEAST + 1];
  ScMark marks[SC_MARKS];
  int mark_count;
} ScRun;

typedef struct {
  ScRun run;
  ScInterface kind;
  char *name;
  int logging;
  void *environment;
  void (*logger)(void); /* in the form that the front end knows */
} ScInstance;

/* Errors */

/* Hands a message to the host. The front end defines it. */
static void sc_tell_host(ScInstance *self, const char *message);

/* Log the text, with the value in the place of its "{}", and return 0. */
static int sc_fail(ScInstance *self, const char *text, double value) {
  char message[SC_MESSAGE_SIZE];
  const char *hole = strstr(text, "{}");
  if (hole) snprintf(message, sizeof message, "%.*s%.9g%s", (int)(hole - text), text, value, hole + 2);
  if (self->logging && self->logger) sc_tell_host(self, hole ? message : text);
  return 0;
}

static int sc_unsupported(ScInstance *self) { return sc_fail(self, "this FMU does not offer that function", 0); }

/* A fault is the number of a block's failed `require`, or 0, and the value for its message. */
static int sc_no_fault(ScInstance *self, const double *fault) {
  return fault[0] == 0 || sc_fail(self, sc_messages[(int)fault[0]], fault[1]);
}

/* Whether the traced function that has just given these values went well. */
static int sc_sound(ScInstance *self, const double *values, size_t count) {
  const double *memory = self->run.memory;
  const double time = memory[SC_T];
  if (!sc_finite(memory + SC_U, SC_N_U)) return sc_fail(self, "an input overflowed or became NaN at t = {}", time);
  if (!sc_no_fault(self, memory + SC_FAULT)) return 0;
  return sc_finite(values, count) || sc_fail(self, "a value overflowed or became NaN at t = {}", time);
}

/* At the first instant the inputs may still be placeholders, so a fault is reported only when time moves on. */
static int sc_is_lenient(const ScRun *run) { return run->opening && SC_N_U > 0; }

/* Without categories, the call means all of them. This FMU has one. */
static int sc_set_logging(ScInstance *self, int on, size_t count, const char *const *categories) {
  size_t i;
  for (i = 0; i < count; i++)
    if (!categories || !categories[i] || strcmp(categories[i], "logStatusError"))
      return sc_fail(self, "there is no such log category: the only one is logStatusError", 0);
  self->logging = on;
  return 1;
}

/* Birth and death */

static int sc_reset(ScInstance *self) {
  ScRun *run = &self->run;
  size_t i;
  memset(run, 0, sizeof *run);
  memcpy(run->token, SC_TOKEN, sizeof SC_TOKEN);
  sc_copy(run->memory + SC_PARAMETERS, sc_parameter_starts, SC_N_PARAMETERS);
  sc_copy(run->memory + SC_U, sc_input_starts, SC_N_U);
  run->memory[SC_SLACK] = SC_CLOSE * SC_STEP;
  run->max_step = SC_MAX_STEP;
  run->stop_time = run->next_event = SC_NEVER;
  run->opening = run->takes_parameters = 1;
  for (i = 0; i < SC_N_LEAST + 1; i++) run->least[i] = SC_NEVER;
  return 1;
}

static void sc_free(ScInstance *self) {
  if (self) free(self->name);
  free(self);
}

static int sc_can_serve(ScInstance *self, const char *token) {
  if (!token || strcmp(token, SC_TOKEN))
    return sc_fail(self, "the model description does not belong to this binary: unpack the FMU again", 0);
  if (self->kind == SC_OTHER_INTERFACE || (self->kind == SC_MODEL_EXCHANGE && SC_SAMPLED))
    return sc_fail(self, "this FMU does not offer that interface: use co-simulation", 0);
  return 1;
}

static ScInstance *sc_new(const char *name, const char *token, ScInterface kind, int logging, void *environment,
                          void (*logger)(void)) {
  ScInstance *self = (ScInstance *)malloc(sizeof *self);
  if (!self) return NULL;
  self->kind = kind;
  self->logging = logging;
  self->environment = environment;
  self->logger = logger;
  self->name = (char *)malloc(strlen(name ? name : "") + 1);
  if (self->name) strcpy(self->name, name ? name : "");
  if (self->name && sc_reset(self) && sc_can_serve(self, token)) return self;
  sc_free(self);
  return NULL;
}

static int sc_terminate(ScInstance *self) { return self->run.terminated = 1; }

static int sc_is_alive(ScInstance *self) {
  return !self->run.terminated || sc_fail(self, "the run was terminated: reset first", 0);
}

static int sc_is_of_kind(ScInstance *self, ScInterface kind) {
  return self->kind == kind || sc_fail(self, "that function belongs to the other interface than this instance's", 0);
}

/* Values on demand, in the order in which they build on each other */

static void sc_discretize_for(ScRun *run, double dt) {
  run->memory[SC_DT] = dt;
  sc_call_discretize(run->memory);
  run->discretized = run->memory[SC_FAULT] == 0;
}

/* Check the parameters, and derive the gains and the initial state from them. */
static int sc_ensure_prepared(ScInstance *self) {
  ScRun *run = &self->run;
  double *parameters = run->memory + SC_PARAMETERS;
  const ScTie *tie;
  if (run->prepared) return 1;
  for (tie = sc_ties; tie->count; tie++) sc_copy(parameters + tie->follower, parameters + tie->leader, tie->count);
  sc_call_prepare(run->memory);
  if (!sc_no_fault(self, run->memory + SC_FAULT)) return 0;
  sc_copy(run->x_before, run->memory + SC_X, SC_N_X);
  sc_discretize_for(run, SC_STEP); /* a fault counts only once such a step is taken */
  run->prepared = 1;
  run->latched = 0;
  return 1;
}

/* Apply the updates that are due, as far as they succeed. */
static int sc_try_updates(ScRun *run) {
  run->outputs_known = 0;
  while (sc_is_due(run->memory))
    if (!sc_apply_update(run->memory)) return 0;
  return 1;
}

static int sc_apply_updates(ScInstance *self) {
  const double *memory = self->run.memory;
  if (sc_try_updates(&self->run)) return 1;
  return sc_no_fault(self, memory + SC_FAULT) &&
         sc_fail(self, "an update overflowed or became NaN at t = {}", memory[SC_T]);
}

/* Let the blocks latch their start. In Model Exchange the host owns the state, and asks for updates itself. */
static void sc_latch_start(ScInstance *self) {
  ScRun *run = &self->run;
  const int owns_state = self->kind == SC_CO_SIMULATION;
  if (owns_state) sc_copy(run->memory + SC_X, run->x_before, SC_N_X);
  sc_call_start(run->memory);
  sc_copy(run->start_fault, run->memory + SC_FAULT, 2);
  sc_call_hoist(run->memory);
  if (owns_state) sc_try_updates(run); /* one that fails stays due, and is reported by the first step */
}

/* Bring the held values up to date with the parameters and the inputs. */
static int sc_ensure_latched(ScInstance *self) {
  ScRun *run = &self->run;
  if (!sc_ensure_prepared(self)) return 0;
  if (run->latched) return 1;
  if (run->opening) {
    sc_latch_start(self);
  } else if (run->updating) {
    sc_copy(run->memory + SC_X, run->x_before, SC_N_X);
    sc_copy(run->memory + SC_HELD, run->held_before, SC_N_HELD);
    run->memory[SC_DUE] = run->memory[SC_T];
    if (!sc_apply_updates(self)) return 0;
  }
  run->outputs_known = 0;
  return run->latched = 1;
}

/* The outputs with each relation as it stood at the last event: see switches.h. */
static void sc_outputs_between_events(ScRun *run);

static int sc_ensure_outputs(ScInstance *self) {
  ScRun *run = &self->run;
  if (run->between_ticks) return 1;
  if (!sc_ensure_latched(self)) return 0;
  if (run->outputs_known) return 1;
  if (self->kind == SC_MODEL_EXCHANGE)
    sc_outputs_between_events(run);
  else
    sc_call_outputs(run->memory);
  if (!sc_is_lenient(run)) {
    if (!sc_no_fault(self, run->start_fault) || !sc_sound(self, run->memory + SC_Y, SC_N_Y)) return 0;
  }
  return run->outputs_known = 1;
}

/* The start and the stop */

static void sc_move_to(ScRun *run, double time) {
  run->time = run->memory[SC_T] = time;
  run->memory[SC_SLACK] = SC_CLOSE * SC_STEP + 1e-15 * fabs(time);
  run->outputs_known = 0;
}

static int sc_begin_at(ScInstance *self, double time) {
  ScRun *run = &self->run;
  if (run->initialized || !isfinite(time)) return sc_fail(self, "cannot start at t = {}: reset first", time);
  sc_move_to(run, run->start_time = time);
  run->latched = 0;
  return 1;
}

static int sc_set_up(ScInstance *self, double start, int has_stop, double stop) {
  if (has_stop && !(stop >= start)) return sc_fail(self, "the stop time {} lies before the start time", stop);
  if (!sc_begin_at(self, start)) return 0;
  self->run.stop_time = has_stop ? stop : SC_NEVER;
  return 1;
}

static int sc_initialize(ScInstance *self) {
  ScRun *run = &self->run;
  if (!sc_ensure_outputs(self)) return 0;
  /* OpenModelica's importer sets the parameters only after this call. */
  run->in_event = run->just_initialized = self->kind == SC_MODEL_EXCHANGE;
  run->takes_parameters = run->takes_parameters && run->in_event;
  return run->initialized = 1;
}

/* Make final what was latched at this instant, before time moves on. */
static int sc_commit(ScInstance *self) {
  ScRun *run = &self->run;
  if (!run->initialized) return sc_fail(self, "time cannot advance before initialization has ended", 0);
  if (!sc_ensure_latched(self) || !sc_no_fault(self, run->start_fault)) return 0;
  run->opening = run->takes_parameters = run->updating = run->outputs_known = 0;
  return 1;
}

/* A host that adds up its steps misses the stop time by rounding, which is no fault. */
static int sc_is_before_stop(ScInstance *self, double time) {
  const double stop = self->run.stop_time;
  return time <= stop + SC_CLOSE * SC_STEP + 1e-9 * fabs(stop) ||
         sc_fail(self, "cannot go past the stop time {}: set a later one, or none", stop);
}
