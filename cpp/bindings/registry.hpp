// The table of kernels that the extension module exports.
#pragma once

#include <vector>

namespace ellipsa {

class Job;

struct KernelDeclaration {
  const char* name;
  const char* signature;  ///< see Parameter in batch/plan.hpp
  void (*work)(Job&);
};

using Registry = std::vector<KernelDeclaration>;

// One function for each file of bindings.
void declare_gchi2(Registry& registry);
void declare_ellipsoid(Registry& registry);
void declare_mass(Registry& registry);

inline Registry all_kernels() {
  Registry registry;
  declare_gchi2(registry);
  declare_ellipsoid(registry);
  declare_mass(registry);
  return registry;
}

}  // namespace ellipsa
