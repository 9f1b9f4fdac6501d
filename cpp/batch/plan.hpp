// A kernel's declaration, and the plan of one call: where each item of each array lies.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace ellipsa {

inline constexpr int kMostInputs = 24;
inline constexpr int kMostOutputs = 12;
inline constexpr int kMostExtents = 6;
inline constexpr int kMostCoreAxes = 4;
inline constexpr int kMostOptions = 8;

/// One argument of a signature such as "x(), weights(k|1), cov(n,n) -> inside?()".
///
/// Each letter names a core axis: `k` counts terms, a capital counts anything else, and any other
/// letter is the dimension of a space. A digit from 2 on is an axis of that length. "|1" lets the
/// last axis broadcast; "?" marks a verdict.
struct Parameter {
  std::string name;
  std::vector<int> axes;  ///< indices into Signature::letters; at most kMostCoreAxes
  bool broadcasts = false;
  bool is_verdict = false;
};

struct Signature {
  explicit Signature(std::string_view text);
  std::vector<Parameter> inputs, outputs;
  std::string letters;  ///< in order of first appearance
};

/// An array as its owner describes it. Strides are in bytes.
struct ArrayView {
  const char* data;
  int ndim;
  const std::ptrdiff_t* shape;
  const std::ptrdiff_t* strides;
  double epsilon;  ///< of the type in which the user held the numbers
};

struct Input {
  const char* data;
  std::array<std::ptrdiff_t, kMostCoreAxes> core_strides;
  double epsilon;
};

/// Outputs are contiguous.
struct Output {
  char* data;
  std::ptrdiff_t entries;  ///< in one item
  bool is_verdict;
};

/// One axis of the loop over the batch. A stride of zero is how an input broadcasts.
struct LoopAxis {
  std::int64_t length;
  std::array<std::ptrdiff_t, kMostInputs> strides;
};

struct Plan {
  /// Throws std::invalid_argument, naming the argument, if the shapes do not fit.
  Plan(const Signature& signature, const ArrayView* arrays);

  std::vector<std::ptrdiff_t> batch_shape;
  std::int64_t size = 1;
  std::vector<LoopAxis> loop;  ///< innermost first, with neighbouring axes merged; never empty
  std::array<int, kMostExtents> extents{};
  int largest_dimension = 0;
  int input_count = 0, output_count = 0;
  std::array<Input, kMostInputs> inputs{};
  std::array<Output, kMostOutputs> outputs{};
  std::array<double, kMostOptions> options{};
};

}  // namespace ellipsa
