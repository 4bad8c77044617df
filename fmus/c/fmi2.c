/* The functions of FMI 2.0. */
#include "fmi2Functions.h"

#define SELF ((Instance *)c)
#define STATUS(succeeded) return c && (succeeded) ? fmi2OK : fmi2Error

/* The host reads a message as a format, in which % and # are special. */
static void sc_log(Instance *self, const char *message) {
  char escaped[2 * (SC_LONGEST_MESSAGE + 400)], *end = escaped;
  if (!self->logger) return;
  for (; *message; *end++ = *message++)
    if (*message == '%' || *message == '#') *end++ = *message;
  *end = 0;
  ((fmi2CallbackLogger)self->logger)(self->environment, self->name, fmi2Error, "logStatusError", escaped);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String categories[]) { STATUS(1); }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *host, fmi2Boolean visible, fmi2Boolean logging) {
  return sc_new(name, guid, type == fmi2CoSimulation || SC_MODEL_EXCHANGE, host ? host->componentEnvironment : NULL,
                host ? (void (*)(void))host->logger : NULL);
}
void fmi2FreeInstance(fmi2Component c) { sc_free(SELF); }
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) { STATUS(sc_begin_at(SELF, start)); }
fmi2Status fmi2EnterInitializationMode(fmi2Component c) { STATUS(1); }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { STATUS(sc_initialize(SELF)); }
fmi2Status fmi2Terminate(fmi2Component c) { STATUS(1); }
fmi2Status fmi2Reset(fmi2Component c) { STATUS((sc_reset(SELF), 1)); }

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference r[], size_t n, fmi2Real v[]) { STATUS(sc_get(SELF, r, n, v, n)); }
fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2Real v[]) { STATUS(sc_set(SELF, r, n, v, n)); }
#define ABSENT(T) \
  fmi2Status fmi2Get##T(fmi2Component c, const fmi2ValueReference r[], size_t n, fmi2##T v[]) { STATUS(sc_only_reals(SELF, n)); } \
  fmi2Status fmi2Set##T(fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2##T v[]) { STATUS(sc_only_reals(SELF, n)); }
ABSENT(Integer)
ABSENT(Boolean)
ABSENT(String)

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) { STATUS(sc_save_state(SELF, state)); }
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) { STATUS(sc_restore_state(SELF, state)); }
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) { STATUS(sc_free_state(state)); }
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) { STATUS(*size = sizeof(Run)); }
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
  STATUS(sc_serialize_state(SELF, state, bytes, size));
}
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
  STATUS(sc_deserialize_state(SELF, bytes, size, state));
}

fmi2Status fmi2EnterEventMode(fmi2Component c) { STATUS(1); }
fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
  memset(info, 0, sizeof *info);
  STATUS(sc_handle_event(SELF, &info->valuesOfContinuousStatesChanged, &info->nextEventTimeDefined, &info->nextEventTime));
}
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { STATUS(1); }
fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean for_good, fmi2Boolean *event, fmi2Boolean *terminate) {
  *terminate = fmi2False;
  STATUS((*event = !SELF->run.opening && sc_is_due(SELF->run.m), 1));
}
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { STATUS(sc_set_time(SELF, time)); }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) { STATUS(sc_set_states(SELF, x, n)); }
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { STATUS(sc_get_states(SELF, 0, x, n)); }
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real x[], size_t n) { STATUS(sc_get_states(SELF, 1, x, n)); }
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) { STATUS(1); }
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { STATUS(sc_get_nominals(x, n)); }

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real length, fmi2Boolean for_good) { STATUS(sc_do_step(SELF, time, length)); }
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
  if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
  STATUS((*value = SELF->run.m[SC_T], 1));
}
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
  *value = fmi2False;
  return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}
fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) { return fmi2Discard; }
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) { return fmi2Discard; }
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) { return fmi2Discard; }

/* The model description does not offer these, but hosts look for their symbols. */
#define UNSUPPORTED { STATUS(sc_unsupported(SELF)); }
fmi2Status fmi2CancelStep(fmi2Component c) UNSUPPORTED
fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference of[], size_t n, const fmi2ValueReference by[],
                                        size_t m, const fmi2Real seed[], fmi2Real v[]) UNSUPPORTED
fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2Integer order[],
                                       const fmi2Real v[]) UNSUPPORTED
fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2Integer order[],
                                        fmi2Real v[]) UNSUPPORTED
