/* Variables by their value references, and checkpoints. */

static int sc_only_reals(ScInstance *self, size_t count) {
  return !count || sc_fail(self, "this FMU has only real variables", 0);
}

static int sc_count_fits(ScInstance *self, const unsigned *references, size_t count, size_t values) {
  size_t i, total = 0;
  for (i = 0; i < count; i++) {
    if (references[i] >= SC_N_VARIABLES)
      return sc_fail(self, "there is no variable with the reference {}", references[i]);
    total += sc_variables[references[i]].count;
  }
  return total == values || sc_fail(self, "these variables have {} values in all", (double)total);
}

/* Reading */

static int sc_get_indicator(ScInstance *self, unsigned index, double *value) {
  double indicators[SC_N_INDICATORS + 1] = {0};
  if (!sc_get_indicators(self, indicators, SC_N_INDICATORS)) return 0;
  *value = indicators[index];
  return 1;
}

static int sc_get_variable(ScInstance *self, const ScVariable *variable, double *values) {
  ScRun *run = &self->run;
  switch (variable->role) {
    case SC_IS_TIME:
      *values = run->time;
      return 1;
    case SC_IS_MAX_STEP:
      *values = run->max_step;
      return 1;
    case SC_IS_INDICATOR:
      return sc_get_indicator(self, variable->place, values);
    case SC_IS_LEAST:
      if (!sc_ensure_outputs(self)) return 0;
      *values = sc_least(run, variable->place);
      return 1;
    case SC_IS_OUTPUT:
      if (!sc_ensure_outputs(self)) return 0;
      break;
    case SC_IS_STATE:
      if (!sc_ensure_latched(self)) return 0;
      break;
    default: /* sc_get has computed the derivatives, once for all */
      break;
  }
  sc_copy(values, run->memory + variable->place, variable->count);
  return 1;
}

static int sc_get(ScInstance *self, const unsigned *references, size_t count, double *values, size_t size) {
  size_t i;
  int wants_derivatives = 0;
  if (!sc_count_fits(self, references, count, size)) return 0;
  for (i = 0; i < count; i++) wants_derivatives |= sc_variables[references[i]].role == SC_IS_DERIVATIVE;
  if (wants_derivatives && !sc_ensure_derivatives(self)) return 0;
  for (i = 0; i < count; i++) {
    const ScVariable *variable = sc_variables + references[i];
    if (!sc_get_variable(self, variable, values)) return 0;
    values += variable->count;
  }
  return 1;
}

/* Writing */

static int sc_refuse(ScInstance *self, const ScVariable *variable, const char *why) {
  char message[400];
  snprintf(message, sizeof message, "%.200s %s", variable->name, why);
  return sc_fail(self, message, 0);
}

/* Hosts write values that have not changed, even at a time when no change is allowed. */
static int sc_is_unchanged(const double *place, const ScVariable *variable, const double *values) {
  return !memcmp(place, values, variable->count * sizeof *values);
}

static int sc_set_parameter(ScInstance *self, const ScVariable *variable, const double *values) {
  ScRun *run = &self->run;
  const int is_max_step = variable->role == SC_IS_MAX_STEP;
  double *place = is_max_step ? &run->max_step : run->memory + variable->place;
  if (sc_is_unchanged(place, variable, values)) return 1;
  if (!run->takes_parameters) return sc_refuse(self, variable, "is fixed once initialization has ended: reset first");
  if (!sc_finite(values, variable->count)) return sc_refuse(self, variable, "must be a finite number");
  if (is_max_step && *values != 0 && *values < 1e-12) return sc_refuse(self, variable, "must be positive, or 0");
  sc_copy(place, values, variable->count);
  run->prepared = 0;
  run->states_changed = run->initialized; /* the host may have read the initial state already */
  return 1;
}

static int sc_set_input(ScRun *run, const ScVariable *variable, const double *values) {
  double *place = run->memory + variable->place;
  if (sc_is_unchanged(place, variable, values)) return 1;
  sc_copy(place, values, variable->count);
  run->latched = 0;
  return 1;
}

static int sc_set_state(ScInstance *self, const ScVariable *variable, const double *values) {
  ScRun *run = &self->run;
  double *place = run->memory + variable->place;
  if (!sc_ensure_latched(self)) return 0;
  if (sc_is_unchanged(place, variable, values)) return 1;
  if (!run->initialized) return sc_refuse(self, variable, "is computed by the FMU: set a parameter instead");
  sc_copy(place, values, variable->count);
  if (run->opening) sc_copy(run->x_before + (variable->place - SC_X), values, variable->count); /* see sc_latch_start */
  run->outputs_known = 0;
  return 1;
}

static int sc_set_variable(ScInstance *self, const ScVariable *variable, const double *values) {
  switch (variable->role) {
    case SC_IS_PARAMETER:
    case SC_IS_MAX_STEP:
      return sc_set_parameter(self, variable, values);
    case SC_IS_INPUT:
      return sc_set_input(&self->run, variable, values);
    case SC_IS_STATE:
      return sc_set_state(self, variable, values);
    default:
      return sc_refuse(self, variable, "is computed by the FMU: set a parameter or an input instead");
  }
}

static int sc_set(ScInstance *self, const unsigned *references, size_t count, const double *values, size_t size) {
  size_t i;
  if (!sc_is_alive(self) || !sc_count_fits(self, references, count, size)) return 0;
  for (i = 0; i < count; i++) {
    const ScVariable *variable = sc_variables + references[i];
    if (!sc_set_variable(self, variable, values)) return 0;
    values += variable->count;
  }
  return 1;
}

/* Checkpoints */

/* Copy a checkpoint to `*target`, which is allocated if it is NULL. A checkpoint begins with the FMU's token. */
static int sc_copy_state(ScInstance *self, const void *bytes, size_t size, void **target) {
  if (!bytes || size != sizeof(ScRun) || memcmp(bytes, SC_TOKEN, sizeof SC_TOKEN))
    return sc_fail(self, "that state was not saved by this FMU", 0);
  if (!*target && !(*target = malloc(sizeof(ScRun)))) return sc_fail(self, "out of memory", 0);
  memcpy(*target, bytes, sizeof(ScRun));
  return 1;
}

static int sc_save_state(ScInstance *self, void **state) {
  return sc_copy_state(self, &self->run, sizeof(ScRun), state);
}

static int sc_restore_state(ScInstance *self, const void *state) {
  void *run = &self->run;
  return sc_copy_state(self, state, sizeof(ScRun), &run);
}

static int sc_state_size(size_t *size) {
  *size = sizeof(ScRun);
  return 1;
}

static int sc_serialize_state(ScInstance *self, const void *state, void *bytes, size_t size) {
  if (!bytes || size < sizeof(ScRun)) return sc_fail(self, "a state needs {} bytes", sizeof(ScRun));
  return sc_copy_state(self, state, sizeof(ScRun), &bytes);
}

static int sc_deserialize_state(ScInstance *self, const void *bytes, size_t size, void **state) {
  *state = NULL;
  return sc_copy_state(self, bytes, size, state);
}

static int sc_free_state(void **state) {
  if (state) {
    free(*state);
    *state = NULL;
  }
  return 1;
}
