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

Registry& all_kernels();

/// Each file of bindings has one constant of this type, which enters its kernels in the table when
/// the module is loaded.
struct Declarations {
  template <class Enter>
  Declarations(const Enter& enter) noexcept {
    enter(all_kernels());
  }
};

}  // namespace ellipsa
