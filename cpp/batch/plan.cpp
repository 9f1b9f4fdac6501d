#include "batch/plan.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <string>

namespace ellipsa {
namespace {

constexpr std::ptrdiff_t kLargestDimension = 1000;
constexpr std::ptrdiff_t kMostTerms = 100'000;

bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }
bool is_dimension(char letter) { return letter != 'k' && letter >= 'a'; }

std::ptrdiff_t longest_axis(char letter) {
  if (is_dimension(letter)) return kLargestDimension;
  return letter == 'k' ? kMostTerms : std::numeric_limits<int>::max();
}

std::string tuple_text(const std::vector<std::string>& parts) {
  std::string text;
  for (const std::string& part : parts) text += (text.empty() ? "" : ", ") + part;
  return "(" + text + (parts.size() == 1 ? ",)" : ")");
}

std::string shape_text(const ArrayView& array, int ndim) {
  std::vector<std::string> parts;
  parts.reserve(ndim);
  for (int axis = 0; axis < ndim; ++axis) parts.push_back(std::to_string(array.shape[axis]));
  return tuple_text(parts);
}

/// "a.center" is called "a" in messages.
std::string public_name(const Parameter& parameter) {
  return std::string(parameter.name.view().substr(0, parameter.name.view().find('.')));
}

/// What an absent input reads: a one among zeros, which strides turn into the identity.
Input stand_in(char kind) {
  static constexpr auto kSpike = [] {
    std::array<double, 2 * kLargestDimension + 1> spike{};
    spike[kLargestDimension] = 1;
    return spike;
  }();
  const auto* one = reinterpret_cast<const char*>(&kSpike[kLargestDimension]);
  const std::ptrdiff_t step = kind == 'I' ? sizeof(double) : 0;
  const double epsilon = std::numeric_limits<double>::epsilon();
  return {kind == '0' ? one + sizeof(double) : one, {step, -step}, epsilon, false};
}

/// The shapes of the inputs of one call.
class Shapes {
 public:
  Shapes(const Signature& signature, const ArrayView* arrays, bool one_step)
      : signature_(signature),
        inputs_(signature.arrays[kInput]),
        arrays_(arrays),
        dropped_(one_step ? 'T' : '\0') {
    for (int id = 0; id < signature.letters.size; ++id) {
      const char letter = signature.letters[id];
      const bool counts = letter >= 'A' && letter <= 'Z' && letter != dropped_;
      axes_[id] = {id, is_digit(letter) ? letter - '0' : counts ? 0 : 1, -1};
    }
    // An absent identity makes its two axes one.
    for (int i = 0; i < inputs_.size; ++i) {
      if (arrays[i].data != nullptr || inputs_[i].absent != 'I') continue;
      const int from = axis(inputs_[i].axes[0]).same_as, to = axis(inputs_[i].axes[1]).same_as;
      for (CoreAxis& other : axes_) other.same_as = other.same_as == from ? to : other.same_as;
    }
  }

  /// Matches the core axes of an input with those of the inputs before it.
  void read(int input, Input& result) {
    const Parameter& parameter = inputs_[input];
    const ArrayView& array = arrays_[input];
    if (array.data == nullptr) {
      result = stand_in(parameter.absent);
      return;
    }
    result = {array.data, {}, array.epsilon, true};
    if (parameter.broadcasts && (array.ndim == 0 || array.shape[array.ndim - 1] == 1)) return;
    if (array.ndim < core_ndim(input)) refuse(input);
    for (int core = 0, own = batch_ndim(input); core < parameter.axes.size; ++core) {
      if (parameter.axes[core] == dropped_) continue;
      match(input, parameter.axes[core], array.shape[own]);
      result.core_strides[core] = array.strides[own++];
    }
  }

  int extent(char letter) { return axis(letter).length; }
  int batch_ndim(int input) const { return std::max(0, arrays_[input].ndim - core_ndim(input)); }

  /// The first input that is a column, if all that have a batch are.
  int find_column() {
    int found = -1;
    for (int i = inputs_.size - 1; i >= 0; --i) {
      if (batch_ndim(i) == 0) continue;
      const ArrayView& array = arrays_[i];
      if (!inputs_[i].broadcasts || array.ndim != 2 || array.shape[1] != 1) return -1;
      if (array.shape[0] < 2 || array.shape[0] != extent(inputs_[i].axes[0])) return -1;
      found = i;
    }
    return found;
  }

  /// The batch axis that is `depth` places from the innermost.
  LoopAxis broadcast(int depth) const {
    LoopAxis result{1, {}};
    for (int i = 0; i < inputs_.size; ++i) {
      const int own = batch_ndim(i) - 1 - depth;
      if (own < 0 || arrays_[i].shape[own] == 1) continue;
      if (result.length != 1 && result.length != arrays_[i].shape[own]) refuse_batches();
      result.length = arrays_[i].shape[own];
      result.strides[i] = arrays_[i].strides[own];
    }
    return result;
  }

 private:
  struct CoreAxis {
    int same_as, length, set_by;
  };

  CoreAxis& axis(char letter) { return axes_[axes_[signature_.axis(letter)].same_as]; }
  int core_ndim(int input) const {
    const auto& axes = inputs_[input].axes;
    return axes.size - static_cast<int>(std::count(axes.begin(), axes.end(), dropped_));
  }

  void match(int input, char letter, std::ptrdiff_t length) {
    CoreAxis& known = axis(letter);
    if (known.set_by >= 0 || is_digit(letter)) {
      if (length != known.length) refuse(input);
      return;
    }
    const std::ptrdiff_t shortest = is_dimension(letter) ? 1 : 0;
    if (length < shortest || length > longest_axis(letter)) {
      refuse(input, std::string(" with ") + letter + " from " + std::to_string(shortest) + " to " +
                        std::to_string(longest_axis(letter)));
    }
    known.set_by = input;
    known.length = static_cast<int>(length);
  }

  [[noreturn]] void refuse(int input, std::string reason = "") {
    std::vector<std::string> wanted = {"..."};
    for (const char letter : inputs_[input].axes) {
      if (letter == dropped_) continue;
      const CoreAxis& known = axis(letter);
      const bool is_set = known.set_by >= 0 && known.set_by != input;
      wanted.push_back(is_set ? std::to_string(known.length) : std::string(1, letter));
      if (is_set && reason.empty()) reason = " to match " + public_name(inputs_[known.set_by]);
    }
    throw std::invalid_argument(std::string(inputs_[input].name) + " must have shape " +
                                tuple_text(wanted) + reason + ", but has shape " +
                                shape_text(arrays_[input], arrays_[input].ndim));
  }

  [[noreturn]] void refuse_batches() const {
    std::string listed, previous;
    for (int i = 0; i < inputs_.size; ++i) {
      const std::string name = public_name(inputs_[i]);
      if (batch_ndim(i) == 0 || name == previous) continue;
      listed += (listed.empty() ? "" : ", ") + name + " " + shape_text(arrays_[i], batch_ndim(i));
      previous = name;
    }
    throw std::invalid_argument("the batch shapes do not broadcast: " + listed);
  }

  const Signature& signature_;
  const List<Parameter, kMostArrays>& inputs_;
  const ArrayView* arrays_;
  char dropped_;
  std::array<CoreAxis, kMostExtents> axes_{};
};

void append_axis(std::vector<LoopAxis>& loop, const LoopAxis& outer) {
  if (outer.length == 1) return;
  bool continues = !loop.empty();
  for (int i = 0; continues && i < kMostArrays; ++i) {
    continues = outer.strides[i] == loop.back().strides[i] * loop.back().length;
  }
  if (continues) {
    loop.back().length *= outer.length;
  } else {
    loop.push_back(outer);
  }
}

}  // namespace

Plan::Plan(const Signature& signature, const ArrayView* arrays, bool one_step)
    : input_count(signature.arrays[kInput].size), output_count(signature.arrays[kOutput].size) {
  Shapes shapes(signature, arrays, one_step);
  int ndim = 0;
  for (int i = 0; i < input_count; ++i) {
    shapes.read(i, inputs[i]);
    ndim = std::max(ndim, shapes.batch_ndim(i));
  }
  for (int id = 0; id < signature.letters.size; ++id) {
    extents[id] = shapes.extent(signature.letters[id]);
    if (!is_dimension(signature.letters[id])) continue;
    largest_dimension = std::max(largest_dimension, extents[id]);
  }
  if (ndim == 1) column = shapes.find_column();
  batch_shape.resize(ndim);
  for (int depth = 0; depth < ndim; ++depth) {
    const LoopAxis axis = shapes.broadcast(depth);
    batch_shape[ndim - 1 - depth] = axis.length;
    if (__builtin_mul_overflow(size, axis.length, &size)) {
      throw std::invalid_argument("the broadcast batch has more than 2^63 items");
    }
    append_axis(loop, axis);
  }
  if (loop.empty()) loop.push_back({1, {}});
}

}  // namespace ellipsa
