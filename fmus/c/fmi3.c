/* The functions of FMI 3.0. Each hands its call on, and only these have external linkage. */

/* The importer's header comes first, as the standard says. The one beside this file serves where there is none. */
#if defined(__has_include)
#if __has_include(<fmi3Functions.h>)
#include <fmi3Functions.h>
#endif
#endif
#ifndef fmi3Functions_h
#include "fmi3Functions.h"
#endif

#define SELF ((ScInstance *)c)
#define STATUS(succeeded) (c && (succeeded) ? fmi3OK : fmi3Error)
#define VARIABLES fmi3Instance c, const fmi3ValueReference references[], size_t count

static void sc_tell_host(ScInstance *self, const char *message) {
  ((fmi3LogMessageCallback)self->logger)(self->environment, fmi3Error, "logStatusError", message);
}

/* The life of an instance */

#define IDENTITY fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible, fmi3Boolean logging
#define HOST fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger
#define INSTANCE_OF(kind) sc_new(name, token, kind, logging, environment, (void (*)(void))logger)

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Instance fmi3InstantiateModelExchange(IDENTITY, HOST) { return INSTANCE_OF(SC_MODEL_EXCHANGE); }

fmi3Instance fmi3InstantiateCoSimulation(IDENTITY, fmi3Boolean event_mode, fmi3Boolean early_return,
                                         const fmi3ValueReference intermediates[], size_t count, HOST,
                                         fmi3IntermediateUpdateCallback update) {
  return INSTANCE_OF(SC_CO_SIMULATION);
}

fmi3Instance fmi3InstantiateScheduledExecution(IDENTITY, HOST, fmi3ClockUpdateCallback update,
                                               fmi3LockPreemptionCallback lock, fmi3UnlockPreemptionCallback unlock) {
  return INSTANCE_OF(SC_OTHER_INTERFACE);
}

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t count, const fmi3String categories[]) {
  return STATUS(sc_set_logging(SELF, on, count, categories));
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) {
  return STATUS(sc_is_alive(SELF) && sc_set_up(SELF, start, has_stop, stop));
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return STATUS(sc_initialize(SELF)); }
fmi3Status fmi3Terminate(fmi3Instance c) { return STATUS(sc_terminate(SELF)); }
fmi3Status fmi3Reset(fmi3Instance c) { return STATUS(sc_reset(SELF)); }
void fmi3FreeInstance(fmi3Instance c) { sc_free(SELF); }

/* Variables */

fmi3Status fmi3GetFloat64(VARIABLES, fmi3Float64 values[], size_t size) {
  return STATUS(sc_get(SELF, references, count, values, size));
}

fmi3Status fmi3SetFloat64(VARIABLES, const fmi3Float64 values[], size_t size) {
  return STATUS(sc_set(SELF, references, count, values, size));
}

#define NONE { return STATUS(sc_only_reals(SELF, count)); }
#define NO_VARIABLES_OF(Type)                                              \
  fmi3Status fmi3Get##Type(VARIABLES, fmi3##Type values[], size_t size) NONE \
  fmi3Status fmi3Set##Type(VARIABLES, const fmi3##Type values[], size_t size) NONE
NO_VARIABLES_OF(Float32) NO_VARIABLES_OF(Boolean) NO_VARIABLES_OF(String)
NO_VARIABLES_OF(Int8) NO_VARIABLES_OF(Int16) NO_VARIABLES_OF(Int32) NO_VARIABLES_OF(Int64)
NO_VARIABLES_OF(UInt8) NO_VARIABLES_OF(UInt16) NO_VARIABLES_OF(UInt32) NO_VARIABLES_OF(UInt64)
fmi3Status fmi3GetBinary(VARIABLES, size_t sizes[], fmi3Binary values[], size_t size) NONE
fmi3Status fmi3SetBinary(VARIABLES, const size_t sizes[], const fmi3Binary values[], size_t size) NONE
fmi3Status fmi3GetClock(VARIABLES, fmi3Clock values[]) NONE
fmi3Status fmi3SetClock(VARIABLES, const fmi3Clock values[]) NONE

/* Checkpoints */

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) { return STATUS(sc_save_state(SELF, state)); }
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) { return STATUS(sc_restore_state(SELF, state)); }
fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) { return STATUS(sc_free_state(state)); }

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
  return STATUS(sc_state_size(size));
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
  return STATUS(sc_serialize_state(SELF, state, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
  return STATUS(sc_deserialize_state(SELF, bytes, size, state));
}

/* Model Exchange */

fmi3Status fmi3EnterEventMode(fmi3Instance c) { return STATUS(sc_enter_event(SELF)); }
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) { return STATUS(sc_leave_event(SELF)); }
fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) { return STATUS(sc_set_time(SELF, time)); }

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *new_nominals, fmi3Boolean *new_states, fmi3Boolean *has_next,
                                    fmi3Float64 *next) {
  int states_changed;
  *again = *terminate = *new_nominals = *new_states = *has_next = fmi3False;
  if (!c || !sc_handle_event(SELF, &states_changed)) return fmi3Error;
  *new_states = states_changed;
  *has_next = sc_has_next_event(&SELF->run);
  *next = *has_next ? SELF->run.next_event : 0;
  return fmi3OK;
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean for_good, fmi3Boolean *event,
                                       fmi3Boolean *terminate) {
  int wants_event = 0;
  const fmi3Status status = STATUS(sc_complete_step(SELF, &wants_event));
  *event = wants_event;
  *terminate = fmi3False;
  return status;
}

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t count) {
  return STATUS(sc_set_states(SELF, x, count));
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t count) {
  return STATUS(sc_get_states(SELF, x, count));
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 derivatives[], size_t count) {
  return STATUS(sc_get_derivatives(SELF, derivatives, count));
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 indicators[], size_t count) {
  return STATUS(sc_get_indicators(SELF, indicators, count));
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t count) {
  return STATUS(sc_get_nominals(nominals, count));
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *count) {
  *count = SC_N_INDICATORS;
  return STATUS(1);
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *count) {
  *count = SC_N_X;
  return STATUS(1);
}

/* Co-Simulation */

fmi3Status fmi3EnterStepMode(fmi3Instance c) { return STATUS(sc_is_of_kind(SELF, SC_CO_SIMULATION)); }

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 length, fmi3Boolean for_good, fmi3Boolean *event,
                      fmi3Boolean *terminate, fmi3Boolean *early, fmi3Float64 *reached) {
  const fmi3Status status = STATUS(sc_do_step(SELF, time, length));
  *event = *terminate = *early = fmi3False;
  *reached = status == fmi3OK ? time + length : time;
  return status;
}

/* The model description does not offer these, but hosts look for their symbols. */

#define UNSUPPORTED { return STATUS(sc_unsupported(SELF)); }
#define SENSITIVITY                                                                                          \
  VARIABLES, const fmi3ValueReference knowns[], size_t known_count, const fmi3Float64 seed[], size_t seeds, \
      fmi3Float64 values[], size_t size
fmi3Status fmi3GetDirectionalDerivative(SENSITIVITY) UNSUPPORTED
fmi3Status fmi3GetAdjointDerivative(SENSITIVITY) UNSUPPORTED
fmi3Status fmi3GetOutputDerivatives(VARIABLES, const fmi3Int32 orders[], fmi3Float64 values[], size_t size) UNSUPPORTED
fmi3Status fmi3GetNumberOfVariableDependencies(fmi3Instance c, fmi3ValueReference reference, size_t *count) UNSUPPORTED
fmi3Status fmi3GetVariableDependencies(fmi3Instance c, fmi3ValueReference reference, size_t elements[],
                                       fmi3ValueReference knowns[], size_t known_elements[],
                                       fmi3DependencyKind kinds[], size_t count) UNSUPPORTED
fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3ActivateModelPartition(fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time) UNSUPPORTED
fmi3Status fmi3GetIntervalDecimal(VARIABLES, fmi3Float64 values[], fmi3IntervalQualifier kinds[]) UNSUPPORTED
fmi3Status fmi3GetIntervalFraction(VARIABLES, fmi3UInt64 values[], fmi3UInt64 per[],
                                   fmi3IntervalQualifier kinds[]) UNSUPPORTED
fmi3Status fmi3SetIntervalDecimal(VARIABLES, const fmi3Float64 values[]) UNSUPPORTED
fmi3Status fmi3SetIntervalFraction(VARIABLES, const fmi3UInt64 values[], const fmi3UInt64 per[]) UNSUPPORTED
fmi3Status fmi3GetShiftDecimal(VARIABLES, fmi3Float64 values[]) UNSUPPORTED
fmi3Status fmi3GetShiftFraction(VARIABLES, fmi3UInt64 values[], fmi3UInt64 per[]) UNSUPPORTED
fmi3Status fmi3SetShiftDecimal(VARIABLES, const fmi3Float64 values[]) UNSUPPORTED
fmi3Status fmi3SetShiftFraction(VARIABLES, const fmi3UInt64 values[], const fmi3UInt64 per[]) UNSUPPORTED
