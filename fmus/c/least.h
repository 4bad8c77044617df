/* Outputs that report the least value so far of a signal, such as the least h.

   It may have a gate, another output. A value counts only while the gate is open, and until the first one counts, the
   output follows the signal.

   In Model Exchange a solver also tries steps that it then rejects, and hosts do not tell these apart reliably:
   OpenModelica reports every evaluation as a completed step, and FMPy only its output points. So each new low is
   kept as a mark with its time, and a mark is dropped when the host comes back to that time or an earlier one. */

/* Lower `least` to the signals that are in the memory now. Returns whether any fell. */
static int sc_lower(const ScRun *run, double *least) {
  const double *outputs = run->memory + SC_Y;
  int i, fell = 0;
  for (i = 0; i < SC_N_LEAST; i++) {
    const double value = outputs[sc_leasts[i].signal];
    const int counts = sc_leasts[i].gate < 0 || outputs[sc_leasts[i].gate] != 0;
    if (counts && value < least[i]) {
      least[i] = value;
      fell = 1;
    }
  }
  return fell;
}

static int sc_marks_before_now(const ScRun *run) {
  int count = run->mark_count;
  while (count && run->marks[count - 1].time >= run->time) count--;
  return count;
}

/* The least values over the past and the present. The outputs must be known. */
static int sc_least_until_now(const ScRun *run, double *least) {
  const int count = sc_marks_before_now(run);
  sc_copy(least, count ? run->marks[count - 1].least : run->least, SC_N_LEAST);
  return sc_lower(run, least);
}

/* Count the present outputs for good. */
static void sc_settle_least(ScRun *run) {
  ScMark now;
  sc_least_until_now(run, now.least);
  sc_copy(run->least, now.least, SC_N_LEAST);
  run->mark_count = 0;
}

/* Count the present outputs unless the host steps back. */
static void sc_mark_least(ScRun *run) {
  ScMark now = {0};
  const int fell = sc_least_until_now(run, now.least);
  run->mark_count = sc_marks_before_now(run);
  if (!fell) return;
  if (run->mark_count == SC_MARKS) {
    sc_copy(run->least, run->marks[0].least, SC_N_LEAST);
    memmove(run->marks, run->marks + 1, --run->mark_count * sizeof(ScMark));
  }
  now.time = run->time;
  run->marks[run->mark_count++] = now;
}

static double sc_least(const ScRun *run, unsigned index) {
  ScMark now = {0};
  sc_least_until_now(run, now.least);
  return now.least[index] < SC_NEVER ? now.least[index] : run->memory[SC_Y + sc_leasts[index].signal];
}
