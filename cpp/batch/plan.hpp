// The plan of one call: where each item of each array lies.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "batch/signature.hpp"

namespace ellipsa {

/// An array as its owner describes it. Strides are in bytes.
struct ArrayView {
  const char* data;  ///< null if the array is absent
  int ndim;
  const std::ptrdiff_t* shape;
  const std::ptrdiff_t* strides;
  double epsilon;  ///< of the type in which the user held the numbers
};

struct Input {
  const char* data;
  std::array<std::ptrdiff_t, kMostCoreAxes> core_strides;
  double epsilon;
  bool given;
};

/// Outputs are contiguous.
struct Output {
  char* data;              ///< null if nobody wants it
  std::ptrdiff_t entries;  ///< in one item
  bool is_verdict;
};

/// One axis of the loop over the batch. A stride of zero is how an input broadcasts.
struct LoopAxis {
  std::int64_t length;
  std::array<std::ptrdiff_t, kMostArrays> strides;
};

struct Plan {
  /// Throws std::invalid_argument, naming the argument, if the shapes do not fit. For
  /// `one_step` the arrays come without the axis T, which then has length one.
  Plan(const Signature& signature, const ArrayView* arrays, bool one_step);

  std::vector<std::ptrdiff_t> batch_shape;
  std::int64_t size = 1;
  std::vector<LoopAxis> loop;  ///< innermost first, with neighbouring axes merged; never empty
  std::array<int, kMostExtents> extents{};
  int largest_dimension = 0;
  /// An input that looks like a column vector, and alone makes the call a batch; or -1.
  int column = -1;
  int input_count = 0, output_count = 0;
  std::array<Input, kMostArrays> inputs{};
  std::array<Output, kMostArrays> outputs{};
  std::array<double, kMostOptions> options{};
  double margins = 1;  ///< scales the margins of outer bounds; tests set it to zero
};

}  // namespace ellipsa
