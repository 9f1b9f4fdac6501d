// CPU detection, shared by the import and by a build for this machine alone.
#pragma once

namespace ellipsa {

inline const char* best_instruction_set() {
#ifdef __x86_64__
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl");
    return wide ? "avx512" : "avx2";
  }
#endif
  return "baseline";
}

}  // namespace ellipsa
