/* A small FMI 2 host, with no Python: it steps an unpacked closed_loop.fmu at 1 ms and prints y1.

     cc host.c -I unpacked/sources -o host -ldl
     host unpacked/binaries/linux64/closed_loop.so GUID STEPS RUNS

   The GUID is in modelDescription.xml. Each run has a new instance. The last number printed is the least time
   per step, in seconds. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "fmi2FunctionTypes.h"

#ifdef _WIN32
#include <windows.h>
#define OPEN(path) (void *)LoadLibraryA(path)
#define FIND(name) GetProcAddress(library, name)
#else
#include <dlfcn.h>
#define OPEN(path) dlopen(path, RTLD_NOW)
#define FIND(name) dlsym(library, name)
#endif
#define LOAD(name) fmi2##name##TYPE *name = (fmi2##name##TYPE *)FIND("fmi2" #name)
#define TRY(call) if ((call) != fmi2OK) return 1

static void show(fmi2ComponentEnvironment environment, fmi2String name, fmi2Status status, fmi2String category, fmi2String text, ...) {
  fprintf(stderr, "%s: %s\n", name, text);
}

int main(int count, char **words) {
  const fmi2CallbackFunctions callbacks = {show, calloc, free, NULL, NULL};
  const fmi2ValueReference y1 = 0;
  void *library = count == 5 ? OPEN(words[1]) : NULL;
  if (!library) return fprintf(stderr, "usage: host BINARY GUID STEPS RUNS\n"), 2;
  LOAD(Instantiate); LOAD(SetupExperiment); LOAD(EnterInitializationMode); LOAD(ExitInitializationMode);
  LOAD(DoStep); LOAD(GetReal); LOAD(GetFMUstate); LOAD(FreeFMUstate); LOAD(Terminate); LOAD(FreeInstance);
  int steps = atoi(words[3]), runs = atoi(words[4]);
  double value = 0, least = 1e9;
  while (runs--) {
    fmi2FMUstate saved = NULL;
    fmi2Component fmu = Instantiate("loop", fmi2CoSimulation, words[2], "", &callbacks, fmi2False, fmi2True);
    TRY(SetupExperiment(fmu, fmi2False, 0, 0, fmi2False, 0));
    TRY(EnterInitializationMode(fmu));
    TRY(ExitInitializationMode(fmu));
    clock_t began = clock();
    for (int k = 0; k < steps; k++) {
      TRY(DoStep(fmu, k * 1e-3, 1e-3, fmi2True));
      TRY(GetReal(fmu, &y1, 1, &value));
    }
    double taken = (double)(clock() - began) / CLOCKS_PER_SEC / steps;
    if (taken < least) least = taken;
    TRY(GetFMUstate(fmu, &saved));
    TRY(FreeFMUstate(fmu, &saved));
    TRY(Terminate(fmu));
    FreeInstance(fmu);
  }
  printf("%.17g %g\n", value, least);
  return 0;
}
