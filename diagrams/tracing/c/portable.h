/* What differs between systems and processors. */
#if defined(_WIN32)
#define SC_EXPORT __declspec(dllexport)
#else
#define SC_EXPORT __attribute__((visibility("default")))
#endif

/* Many processors crawl on subnormal numbers, where a decayed state would stay. Flush them during a loop. */
#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
static unsigned sc_flush_begin(void) {
  unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | 0x8040);
  return mode;
}
static void sc_flush_end(unsigned mode) { _mm_setcsr(mode); }
#else
static unsigned sc_flush_begin(void) { return 0; }
static void sc_flush_end(unsigned mode) { (void)mode; }
#endif
