// CPU detection, shared by the import and by a build for this machine alone.
//
// It asks the CPU itself: `__builtin_cpu_supports` needs a runtime library that Clang on Windows
// does not link.
#pragma once

#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace ellipsa {

inline const char* best_instruction_set() {
#ifdef __x86_64__
  // The bits of XCR0 for the registers that the system saves when it switches threads.
  constexpr unsigned kSavesAvx = 0x06, kSavesAvx512 = 0xe6;
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned eax = 0, ebx = 0, ecx = 0, edx = 0, saved = 0;
  if (__get_cpuid(1, &eax, &ebx, &ecx, &edx) == 0 || !has(ecx, bit_OSXSAVE | bit_AVX | bit_FMA)) {
    return "baseline";
  }
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(edx) : "c"(0));  // legal only with OSXSAVE
  if (__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) != 0 && has(ebx, bit_AVX2) &&
      has(saved, kSavesAvx)) {
    const bool wide = has(ebx, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL);
    return wide && has(saved, kSavesAvx512) ? "avx512" : "avx2";
  }
#endif
  return "baseline";
}

}  // namespace ellipsa
