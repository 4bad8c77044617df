/* The functions of FMI 2.0. Each hands its call on, and only these have external linkage. */

/* The importer's header comes first, as the standard says. The one beside this file serves where there is none. */
#if defined(__has_include)
#if __has_include(<fmi2Functions.h>)
#include <fmi2Functions.h>
#endif
#endif
#ifndef fmi2Functions_h
#include "fmi2Functions.h"
#endif

#define SELF ((ScInstance *)c)
#define STATUS(succeeded) (c && (succeeded) ? fmi2OK : fmi2Error)
#define VARIABLES fmi2Component c, const fmi2ValueReference references[], size_t count

/* The host reads a message as a format, in which % and # are special. */
static void sc_tell_host(ScInstance *self, const char *message) {
  char escaped[2 * SC_MESSAGE_SIZE], *end = escaped;
  for (; *message; message++) {
    if (*message == '%' || *message == '#') *end++ = *message;
    *end++ = *message;
  }
  *end = 0;
  ((fmi2CallbackLogger)self->logger)(self->environment, self->name, fmi2Error, "logStatusError", escaped);
}

/* The life of an instance */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *host, fmi2Boolean visible, fmi2Boolean logging) {
  const ScInterface kind = type == fmi2CoSimulation ? SC_CO_SIMULATION : SC_MODEL_EXCHANGE;
  if (!host) return sc_new(name, guid, kind, logging, NULL, NULL);
  return sc_new(name, guid, kind, logging, host->componentEnvironment, (void (*)(void))host->logger);
}

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[]) {
  return STATUS(sc_set_logging(SELF, on, count, categories));
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
  return STATUS(sc_set_up(SELF, start, has_stop, stop));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return STATUS(sc_is_alive(SELF)); }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return STATUS(sc_initialize(SELF)); }
fmi2Status fmi2Terminate(fmi2Component c) { return STATUS(sc_terminate(SELF)); }
fmi2Status fmi2Reset(fmi2Component c) { return STATUS(sc_reset(SELF)); }
void fmi2FreeInstance(fmi2Component c) { sc_free(SELF); }

/* Variables */

fmi2Status fmi2GetReal(VARIABLES, fmi2Real values[]) { return STATUS(sc_get(SELF, references, count, values, count)); }

fmi2Status fmi2SetReal(VARIABLES, const fmi2Real values[]) {
  return STATUS(sc_set(SELF, references, count, values, count));
}

#define NO_VARIABLES_OF(Type)                                                                           \
  fmi2Status fmi2Get##Type(VARIABLES, fmi2##Type values[]) { return STATUS(sc_only_reals(SELF, count)); } \
  fmi2Status fmi2Set##Type(VARIABLES, const fmi2##Type values[]) { return STATUS(sc_only_reals(SELF, count)); }
NO_VARIABLES_OF(Integer)
NO_VARIABLES_OF(Boolean)
NO_VARIABLES_OF(String)

/* Checkpoints */

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) { return STATUS(sc_save_state(SELF, state)); }
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) { return STATUS(sc_restore_state(SELF, state)); }
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) { return STATUS(sc_free_state(state)); }

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
  return STATUS(sc_state_size(size));
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
  return STATUS(sc_serialize_state(SELF, state, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
  return STATUS(sc_deserialize_state(SELF, bytes, size, state));
}

/* Model Exchange */

fmi2Status fmi2EnterEventMode(fmi2Component c) { return STATUS(sc_enter_event(SELF)); }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return STATUS(sc_leave_event(SELF)); }
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return STATUS(sc_set_time(SELF, time)); }

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
  memset(info, 0, sizeof *info);
  if (!c || !sc_handle_event(SELF, &info->valuesOfContinuousStatesChanged)) return fmi2Error;
  info->nextEventTimeDefined = sc_has_next_event(&SELF->run);
  if (info->nextEventTimeDefined) info->nextEventTime = SELF->run.next_event;
  return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean for_good, fmi2Boolean *wants_event,
                                       fmi2Boolean *terminate) {
  *terminate = fmi2False;
  return STATUS(sc_complete_step(SELF, wants_event));
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t count) {
  return STATUS(sc_set_states(SELF, x, count));
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t count) {
  return STATUS(sc_get_states(SELF, x, count));
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t count) {
  return STATUS(sc_get_derivatives(SELF, derivatives, count));
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t count) {
  return STATUS(sc_get_indicators(SELF, indicators, count));
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t count) {
  return STATUS(sc_get_nominals(nominals, count));
}

/* Co-Simulation */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real length, fmi2Boolean for_good) {
  return STATUS(sc_do_step(SELF, time, length));
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
  if (!c) return fmi2Error;
  if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
  *value = SELF->run.time;
  return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
  *value = fmi2False;
  return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) { return fmi2Discard; }
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) { return fmi2Discard; }
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) { return fmi2Discard; }

/* The model description does not offer these, but hosts look for their symbols. */

#define UNSUPPORTED { return STATUS(sc_unsupported(SELF)); }
fmi2Status fmi2CancelStep(fmi2Component c) UNSUPPORTED
fmi2Status fmi2SetRealInputDerivatives(VARIABLES, const fmi2Integer orders[], const fmi2Real values[]) UNSUPPORTED
fmi2Status fmi2GetRealOutputDerivatives(VARIABLES, const fmi2Integer orders[], fmi2Real values[]) UNSUPPORTED
fmi2Status fmi2GetDirectionalDerivative(VARIABLES, const fmi2ValueReference knowns[], size_t known_count,
                                        const fmi2Real seed[], fmi2Real values[]) UNSUPPORTED
