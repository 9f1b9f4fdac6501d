// The table of kernels that the extension module exports.
#pragma once

#include <vector>

#include "batch/signature.hpp"

namespace ellipsa {

class Job;

struct KernelDeclaration {
  std::string_view name;
  const Signature* signature;
  void (*work)(Job&);
};

std::vector<KernelDeclaration>& all_kernels();

}  // namespace ellipsa
