/* The external functions of the Modelica package. They drive Model Exchange, with no FMU and no importer in between.

   A Modelica tool may include this file in several of its own, so all is static and all state is in the instance.
   It calls these functions in any order within an instant, so each call brings the time, the state and the inputs. */
#include "ModelicaUtilities.h"

/* ModelicaError does not return, so a message waits until the failed call has come back. */
typedef struct {
  ScInstance *instance;
  char message[SC_MESSAGE_SIZE];
} ScExternal;

static void sc_tell_host(ScInstance *self, const char *message) {
  snprintf(((ScExternal *)self->environment)->message, SC_MESSAGE_SIZE, "%s", message);
}

static void sc_no_logger(void) {}

static void sc_insist(ScExternal *external, int succeeded) {
  if (!succeeded) ModelicaFormatError("%s", external->message);
}

static int sc_set_all(ScInstance *self, ScRole role, const double *values) {
  const ScVariable *variable;
  for (variable = sc_variables; variable < sc_variables + SC_N_VARIABLES; variable++) {
    if (variable->role != role) continue;
    if (!sc_set_variable(self, variable, values)) return 0;
    values += variable->count;
  }
  return 1;
}

static int sc_get_outputs(ScInstance *self, double *values) {
  const ScVariable *variable;
  for (variable = sc_variables; variable < sc_variables + SC_N_VARIABLES; variable++) {
    if (variable->role != SC_IS_OUTPUT && variable->role != SC_IS_LEAST) continue;
    if (!sc_get_variable(self, variable, values)) return 0;
    values += variable->count;
  }
  return 1;
}

static int sc_go_to(ScInstance *self, double time, const double *states, const double *inputs) {
  if (!sc_set_time(self, time) || !sc_set_all(self, SC_IS_INPUT, inputs)) return 0;
  if (!self->run.initialized && !(sc_initialize(self) && sc_leave_event(self))) return 0;
  return sc_set_states(self, states, SC_N_X);
}

static void *safecascade_create(const char *token, const double *parameters) {
  ScExternal *external = (ScExternal *)calloc(1, sizeof *external);
  if (strcmp(token, SC_TOKEN)) ModelicaError("the package and its C file come from different exports: export again");
  if (external) external->instance = sc_new("", token, SC_MODEL_EXCHANGE, 1, external, sc_no_logger);
  if (!external || !external->instance) ModelicaError("out of memory");
  sc_insist(external, sc_set_all(external->instance, SC_IS_PARAMETER, parameters));
  return external;
}

static void safecascade_destroy(void *object) {
  if (object) sc_free(((ScExternal *)object)->instance);
  free(object);
}

static void safecascade_initial_states(void *object, double *states) {
  ScExternal *external = (ScExternal *)object;
  sc_insist(external, sc_get_states(external->instance, states, SC_N_X));
}

/* A Modelica event needs a condition that becomes true, so an update at the very start comes just after it. */
static double safecascade_first_event(void *object, double time, const double *states, const double *inputs) {
  ScExternal *external = (ScExternal *)object;
  ScRun *run = &external->instance->run;
  sc_insist(external, sc_go_to(external->instance, time, states, inputs));
  sc_schedule(run);
  return fmax(run->next_event, time + run->memory[SC_SLACK]);
}

static void safecascade_evaluate(void *object, double time, const double *states, const double *inputs,
                                 double *derivatives, double *outputs, double *indicators) {
  ScExternal *external = (ScExternal *)object;
  ScInstance *self = external->instance;
  sc_insist(external, sc_go_to(self, time, states, inputs) && sc_get_derivatives(self, derivatives, SC_N_X) &&
                          sc_get_outputs(self, outputs) && sc_get_indicators(self, indicators, SC_N_INDICATORS));
}

/* Returns the time of the next event. */
static double safecascade_handle_event(void *object, double time, const double *states, const double *inputs,
                                       double *new_states) {
  ScExternal *external = (ScExternal *)object;
  ScInstance *self = external->instance;
  int changed;
  sc_insist(external, sc_go_to(self, time, states, inputs) && sc_enter_event(self) && sc_handle_event(self, &changed) &&
                          sc_leave_event(self) && sc_get_states(self, new_states, SC_N_X));
  return self->run.next_event;
}
