/* An FMU of FMI 2 or 3 that enforces the standard's state machine. conftest.py writes model.h, which has the
 * equations, and fails the test if a call breaks a rule. Every numeric variable is a double in v. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { INSTANTIATED = 1, CONFIGURING = 2, INITIALIZING = 4, EVENT = 8, CONTINUOUS = 16, STEPPING = 32,
       STEP_FAILED = 64, TERMINATED = 128, FAILED = 256, CORRUPT = 512 };

static double v[64], dx[8], z[8], t, stop = INFINITY, tolerance, next_time = INFINITY, first_step, completed;
static int mode, exchange, event_mode, unread_input, ends_run, again, asks_for_event;
static char text[256];
static void say(int status, const char *format, double value);

#include "model.h"

static int broken(const char *rule) {
    FILE *file = fopen(VIOLATIONS, "a");
    fprintf(file, "%s (mode %d, t = %.17g)\n", rule, mode, t);
    fclose(file);
    return ERROR;
}
#define RULE(holds) if (!(holds)) return broken(#holds)
#define IN(modes) if (!(mode & (modes))) return broken(__func__)
#define RUNNING (EVENT | CONTINUOUS | STEPPING | STEP_FAILED)

static int noted(int status) {
    if (status >= ERROR) mode = status == FATAL ? CORRUPT : FAILED;
    return status;
}

static int may_set(unsigned reference, double value) {
    switch (ROLES[reference]) {
    case 's': IN(CONFIGURING); break;
    case 'p': IN(INSTANTIATED | INITIALIZING); break;
    case 'i': /* a continuous input may move in continuous time, but not jump */
        IN(INITIALIZING | EVENT | STEPPING | (value == v[reference] ? CONTINUOUS : 0));
        unread_input = mode == STEPPING;
        break;
    default: return broken("set a computed variable");
    }
    return OK;
}

static int may_get(void) {
    IN(INITIALIZING | RUNNING | TERMINATED);
    RULE(!unread_input || LENIENT);
    return noted(on_outputs());
}

static int do_step(double time, double h) {
    IN(STEPPING);
    RULE(h > 0 && fabs(time - t) < 1e-12 && time + h <= stop);
    RULE(ANY_STEP || !first_step || h == first_step);
    first_step = h, unread_input = 0, t = time + h;
    int status = noted(on_step(h));
    if (status == DISCARD) mode = STEP_FAILED;
    return status;
}

static int update(void) { IN(EVENT); RULE(!ends_run); again = 0; return noted(on_event()); }
static int complete(void) {
    IN(CONTINUOUS);
    RULE(t >= completed && t <= stop && t <= next_time);
    completed = t;
    return noted(on_completed());
}
static int derivatives(double *out, size_t n) {
    IN(EVENT | CONTINUOUS);
    int status = noted(on_derivatives());
    memcpy(out, dx, n * sizeof *dx);
    return status;
}

#if FMI == 2
#define F(name) fmi2##name
#else
#define F(name) fmi3##name
#endif

int F(ExitInitializationMode)(void *c) {
    IN(INITIALIZING);
    mode = exchange || event_mode ? EVENT : STEPPING;
    return noted(on_start());
}
int F(EnterEventMode)(void *c) { IN(CONTINUOUS | (event_mode ? STEPPING : 0)); mode = EVENT; return OK; }
int F(EnterContinuousTimeMode)(void *c) { IN(EVENT); RULE(!again && !ends_run); mode = CONTINUOUS; return OK; }
int F(SetTime)(void *c, double time) { IN(CONTINUOUS); RULE(time >= completed - 1e-12); t = time; return OK; }
int F(SetContinuousStates)(void *c, double *x, size_t n) { IN(CONTINUOUS); memcpy(v, x, n * sizeof *x); return OK; }
int F(GetContinuousStates)(void *c, double *x, size_t n) { IN(RUNNING); memcpy(x, v, n * sizeof *x); return OK; }
int F(GetNominalsOfContinuousStates)(void *c, double *x, size_t n) { while (n--) x[n] = 1; return OK; }
int F(GetEventIndicators)(void *c, double *out, size_t n) {
    IN(EVENT | CONTINUOUS);
    int status = noted(on_indicators());
    memcpy(out, z, n * sizeof *z);
    return status;
}
int F(Terminate)(void *c) { IN(RUNNING); mode = TERMINATED; return noted(on_terminate()); }
void F(FreeInstance)(void *c) { if (mode == CORRUPT) broken("freed after a fatal error"); }
int F(SetString)(void *c, unsigned *r, size_t n, char **values) {
    snprintf(text, sizeof text, "%s", values[0]);
    return may_set(r[0], 0);
}

/* In FMI 3 the last variable of a call may be an array, whose elements follow each other in v. */
#define PLACE(i) (i < n ? r[i] : r[n - 1] + i - n + 1)
#define ACCESS(Name, type) \
    int F(Get##Name)(void *c, unsigned *r, size_t n, type *values, size_t count) { \
        int status = may_get(); \
        for (size_t i = 0; i < (FMI == 2 ? n : count); i++) values[i] = v[PLACE(i)]; \
        return status; \
    } \
    int F(Set##Name)(void *c, unsigned *r, size_t n, type *values, size_t count) { \
        for (size_t i = 0; i < (FMI == 2 ? n : count); i++) { \
            if (i < n && may_set(r[i], values[i])) return ERROR; \
            v[PLACE(i)] = values[i]; \
        } \
        return OK; \
    }

#if FMI == 2
ACCESS(Real, double) ACCESS(Integer, int) ACCESS(Boolean, int)

static void (*logger)(void *, const char *, int, const char *, const char *, ...);
static void say(int status, const char *format, double value) { logger(0, "any name", status, "", format, value); }

void *fmi2Instantiate(char *name, int kind, char *guid, char *resources, void **callbacks) {
    logger = callbacks[0], exchange = kind == 0, mode = INSTANTIATED;
    set_start_values();
    return v;
}
int fmi2SetupExperiment(void *c, int has_tolerance, double given, double start, int has_stop, double end) {
    IN(INSTANTIATED);
    tolerance = has_tolerance ? given : 0, t = start, stop = has_stop ? end : INFINITY;
    return OK;
}
int fmi2EnterInitializationMode(void *c) { IN(INSTANTIATED); mode = INITIALIZING; return OK; }
int fmi2GetDerivatives(void *c, double *out, size_t n) { return derivatives(out, n); }
int fmi2NewDiscreteStates(void *c, struct { int again, ends, a, b, has_time; double time; } *info) {
    int status = update();
    info->again = again, info->ends = ends_run, info->has_time = isfinite(next_time), info->time = next_time;
    return status;
}
int fmi2CompletedIntegratorStep(void *c, int unused, int *event, int *ends) {
    int status = complete();
    *event = asks_for_event, *ends = ends_run;
    return status;
}
int fmi2DoStep(void *c, double time, double h) {
    int status = do_step(time, h);
    if (ends_run) mode = STEP_FAILED;
    return ends_run ? DISCARD : status;
}
int fmi2GetBooleanStatus(void *c, int kind, int *answer) { IN(STEP_FAILED); *answer = ends_run; return OK; }
int fmi2GetRealStatus(void *c, int kind, double *answer) { IN(STEP_FAILED); *answer = t; return OK; }
#else
ACCESS(Float64, double) ACCESS(Float32, float) ACCESS(Int8, int8_t) ACCESS(Int32, int32_t) ACCESS(Int64, int64_t)
ACCESS(UInt64, uint64_t) ACCESS(Boolean, bool)

static void (*logger)(void *, int, const char *, const char *);
static void say(int status, const char *format, double value) {
    char message[256];
    snprintf(message, sizeof message, format, value);
    logger(0, status, "", message);
}

void *fmi3InstantiateModelExchange(char *name, char *token, char *resources, bool visible, bool logging,
                                   void *environment, void *log) {
    logger = log, exchange = 1, mode = INSTANTIATED;
    set_start_values();
    return v;
}
void *fmi3InstantiateCoSimulation(char *name, char *token, char *resources, bool visible, bool logging, bool events,
                                  bool early, void *required, size_t count, void *environment, void *log) {
    logger = log, event_mode = events, mode = INSTANTIATED;
    set_start_values();
    return v;
}
int fmi3EnterConfigurationMode(void *c) { IN(INSTANTIATED); mode = CONFIGURING; return OK; }
int fmi3ExitConfigurationMode(void *c) { IN(CONFIGURING); mode = INSTANTIATED; return OK; }
int fmi3EnterInitializationMode(void *c, bool has_tolerance, double given, double start, bool has_stop, double end) {
    IN(INSTANTIATED);
    tolerance = has_tolerance ? given : 0, t = start, stop = has_stop ? end : INFINITY, mode = INITIALIZING;
    return OK;
}
int fmi3EnterStepMode(void *c) { IN(EVENT); RULE(!again && !ends_run); mode = STEPPING; return OK; }
int fmi3SetBinary(void *c, unsigned *r, size_t n, size_t *sizes, char **values) {
    v[r[0]] = sizes[0];
    memcpy(text, values[0], sizes[0]);
    return may_set(r[0], 0);
}
int fmi3GetContinuousStateDerivatives(void *c, double *out, size_t n) { return derivatives(out, n); }
int fmi3UpdateDiscreteStates(void *c, bool *more, bool *ends, bool *a, bool *b, bool *has_time, double *time) {
    int status = update();
    *more = again, *ends = ends_run, *has_time = isfinite(next_time), *time = next_time;
    return status;
}
int fmi3CompletedIntegratorStep(void *c, bool unused, bool *event, bool *ends) {
    int status = complete();
    *event = asks_for_event, *ends = ends_run;
    return status;
}
int fmi3DoStep(void *c, double time, double h, bool unused, bool *event, bool *ends, bool *early, double *reached) {
    *early = event_mode && next_time < time + h;
    int status = do_step(time, *early ? next_time - time : h);
    *event = event_mode && next_time <= t + 1e-12, *ends = ends_run, *reached = t;
    return status;
}
#endif
