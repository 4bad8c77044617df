/* The functions of FMI 3.0. */
#include "fmi3Functions.h"

#define SELF ((Instance *)c)
#define STATUS(succeeded) return c && (succeeded) ? fmi3OK : fmi3Error
#define VARIABLES fmi3Instance c, const fmi3ValueReference r[], size_t n

static void sc_log(Instance *self, const char *message) {
  if (self->logger) ((fmi3LogMessageCallback)self->logger)(self->environment, fmi3Error, "logStatusError", message);
}

const char *fmi3GetVersion(void) { return fmi3Version; }
fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t n, const fmi3String categories[]) { STATUS(1); }

#define OPENING fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible, fmi3Boolean logging
#define HOST fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger
fmi3Instance fmi3InstantiateModelExchange(OPENING, HOST) {
  return sc_new(name, token, SC_MODEL_EXCHANGE, environment, (void (*)(void))logger);
}
fmi3Instance fmi3InstantiateCoSimulation(OPENING, fmi3Boolean event_mode, fmi3Boolean early_return, const fmi3ValueReference r[],
                                         size_t n, HOST, fmi3IntermediateUpdateCallback update) {
  return sc_new(name, token, 1, environment, (void (*)(void))logger);
}
fmi3Instance fmi3InstantiateScheduledExecution(OPENING, HOST, fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
  return sc_new(name, token, 0, environment, (void (*)(void))logger);
}
void fmi3FreeInstance(fmi3Instance c) { sc_free(SELF); }
fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance, fmi3Float64 start,
                                       fmi3Boolean has_stop, fmi3Float64 stop) { STATUS(sc_begin_at(SELF, start)); }
fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { STATUS(sc_initialize(SELF)); }
fmi3Status fmi3Terminate(fmi3Instance c) { STATUS(1); }
fmi3Status fmi3Reset(fmi3Instance c) { STATUS((sc_reset(SELF), 1)); }

fmi3Status fmi3GetFloat64(VARIABLES, fmi3Float64 v[], size_t size) { STATUS(sc_get(SELF, r, n, v, size)); }
fmi3Status fmi3SetFloat64(VARIABLES, const fmi3Float64 v[], size_t size) { STATUS(sc_set(SELF, r, n, v, size)); }
#define NONE { STATUS(sc_only_reals(SELF, n)); }
#define ABSENT(T) \
  fmi3Status fmi3Get##T(VARIABLES, fmi3##T v[], size_t size) NONE \
  fmi3Status fmi3Set##T(VARIABLES, const fmi3##T v[], size_t size) NONE
ABSENT(Float32) ABSENT(Boolean) ABSENT(String)
ABSENT(Int8) ABSENT(Int16) ABSENT(Int32) ABSENT(Int64)
ABSENT(UInt8) ABSENT(UInt16) ABSENT(UInt32) ABSENT(UInt64)
fmi3Status fmi3GetBinary(VARIABLES, size_t sizes[], fmi3Binary v[], size_t size) NONE
fmi3Status fmi3SetBinary(VARIABLES, const size_t sizes[], const fmi3Binary v[], size_t size) NONE
fmi3Status fmi3GetClock(VARIABLES, fmi3Clock v[]) NONE
fmi3Status fmi3SetClock(VARIABLES, const fmi3Clock v[]) NONE

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) { STATUS(sc_save_state(SELF, state)); }
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) { STATUS(sc_restore_state(SELF, state)); }
fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) { STATUS(sc_free_state(state)); }
fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) { STATUS(*size = sizeof(Run)); }
fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
  STATUS(sc_serialize_state(SELF, state, bytes, size));
}
fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
  STATUS(sc_deserialize_state(SELF, bytes, size, state));
}

fmi3Status fmi3EnterEventMode(fmi3Instance c) { STATUS(1); }
fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *terminate, fmi3Boolean *new_nominals,
                                    fmi3Boolean *new_states, fmi3Boolean *has_next, fmi3Float64 *next) {
  int changed = 0, scheduled = 0, handled = c && sc_handle_event(SELF, &changed, &scheduled, next);
  *again = *terminate = *new_nominals = fmi3False;
  *new_states = changed;
  *has_next = scheduled;
  STATUS(handled);
}
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) { STATUS(1); }
fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean for_good, fmi3Boolean *event, fmi3Boolean *terminate) {
  *terminate = fmi3False;
  STATUS((*event = !SELF->run.opening && sc_is_due(SELF->run.m), 1));
}
fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) { STATUS(sc_set_time(SELF, time)); }
fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) { STATUS(sc_set_states(SELF, x, n)); }
fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) { STATUS(sc_get_states(SELF, 0, x, n)); }
fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 x[], size_t n) { STATUS(sc_get_states(SELF, 1, x, n)); }
fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 z[], size_t n) { STATUS(1); }
fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) { STATUS(sc_get_nominals(x, n)); }
fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *n) { STATUS((*n = 0, 1)); }
fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *n) { STATUS((*n = SC_N_X, 1)); }

fmi3Status fmi3EnterStepMode(fmi3Instance c) { STATUS(1); }
fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 length, fmi3Boolean for_good, fmi3Boolean *event,
                      fmi3Boolean *terminate, fmi3Boolean *early, fmi3Float64 *reached) {
  int done = c && sc_do_step(SELF, time, length);
  *event = *terminate = *early = fmi3False;
  *reached = done ? time + length : time;
  STATUS(done);
}

/* The model description does not offer these, but hosts look for their symbols. */
#define UNSUPPORTED { STATUS(sc_unsupported(SELF)); }
#define SENSITIVITY VARIABLES, const fmi3ValueReference by[], size_t m, const fmi3Float64 seed[], size_t seeds, fmi3Float64 v[], size_t size
fmi3Status fmi3GetDirectionalDerivative(SENSITIVITY) UNSUPPORTED
fmi3Status fmi3GetAdjointDerivative(SENSITIVITY) UNSUPPORTED
fmi3Status fmi3GetOutputDerivatives(VARIABLES, const fmi3Int32 orders[], fmi3Float64 v[], size_t size) UNSUPPORTED
fmi3Status fmi3GetNumberOfVariableDependencies(fmi3Instance c, fmi3ValueReference r, size_t *n) UNSUPPORTED
fmi3Status fmi3GetVariableDependencies(fmi3Instance c, fmi3ValueReference r, size_t of[], fmi3ValueReference on[], size_t at[],
                                       fmi3DependencyKind kinds[], size_t n) UNSUPPORTED
fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3ActivateModelPartition(fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time) UNSUPPORTED
fmi3Status fmi3GetIntervalDecimal(VARIABLES, fmi3Float64 v[], fmi3IntervalQualifier kinds[]) UNSUPPORTED
fmi3Status fmi3GetIntervalFraction(VARIABLES, fmi3UInt64 v[], fmi3UInt64 per[], fmi3IntervalQualifier kinds[]) UNSUPPORTED
fmi3Status fmi3SetIntervalDecimal(VARIABLES, const fmi3Float64 v[]) UNSUPPORTED
fmi3Status fmi3SetIntervalFraction(VARIABLES, const fmi3UInt64 v[], const fmi3UInt64 per[]) UNSUPPORTED
fmi3Status fmi3GetShiftDecimal(VARIABLES, fmi3Float64 v[]) UNSUPPORTED
fmi3Status fmi3GetShiftFraction(VARIABLES, fmi3UInt64 v[], fmi3UInt64 per[]) UNSUPPORTED
fmi3Status fmi3SetShiftDecimal(VARIABLES, const fmi3Float64 v[]) UNSUPPORTED
fmi3Status fmi3SetShiftFraction(VARIABLES, const fmi3UInt64 v[], const fmi3UInt64 per[]) UNSUPPORTED
