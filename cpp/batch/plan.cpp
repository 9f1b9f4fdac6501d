#include "batch/plan.hpp"

#include <algorithm>
#include <cctype>
#include <limits>
#include <stdexcept>

namespace ellipsa {
namespace {

constexpr std::ptrdiff_t kLargestDimension = 1000;
constexpr std::ptrdiff_t kMostTerms = 100'000;

bool is_digit(char letter) { return std::isdigit(letter) != 0; }
bool is_dimension(char letter) { return letter != 'k' && std::islower(letter) != 0; }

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
  return parameter.name.substr(0, parameter.name.find('.'));
}

int batch_ndim(const Parameter& parameter, const ArrayView& array) {
  return std::max(0, array.ndim - static_cast<int>(parameter.axes.size()));
}

/// Matches the core axes of all inputs with each other.
class CoreAxes {
 public:
  CoreAxes(const Signature& signature, const ArrayView* arrays, Plan& plan)
      : signature_(signature), arrays_(arrays), plan_(plan) {
    plan.extents.fill(1);
    set_by_.fill(-1);
    for (std::size_t id = 0; id < signature.letters.size(); ++id) {
      if (is_digit(signature.letters[id])) plan.extents[id] = signature.letters[id] - '0';
    }
  }

  void read(int input) {
    const Parameter& parameter = signature_.inputs[input];
    const ArrayView& array = arrays_[input];
    const int core = static_cast<int>(parameter.axes.size());
    plan_.inputs[input] = {array.data, {}, array.epsilon};
    if (parameter.broadcasts && (array.ndim == 0 || array.shape[array.ndim - 1] == 1)) return;
    if (array.ndim < core) refuse(input);
    for (int axis = 0; axis < core; ++axis) {
      match(input, parameter.axes[axis], array.shape[array.ndim - core + axis]);
      plan_.inputs[input].core_strides[axis] = array.strides[array.ndim - core + axis];
    }
  }

 private:
  void match(int input, int id, std::ptrdiff_t length) {
    const char letter = signature_.letters[id];
    if (set_by_[id] >= 0 || is_digit(letter)) {
      if (length != plan_.extents[id]) refuse(input);
      return;
    }
    const std::ptrdiff_t shortest = is_dimension(letter) ? 1 : 0;
    if (length < shortest || length > longest_axis(letter)) {
      refuse(input, std::string(" with ") + letter + " from " + std::to_string(shortest) + " to " +
                        std::to_string(longest_axis(letter)));
    }
    set_by_[id] = input;
    plan_.extents[id] = static_cast<int>(length);
  }

  [[noreturn]] void refuse(int input, std::string reason = "") const {
    const Parameter& parameter = signature_.inputs[input];
    std::vector<std::string> wanted = {"..."};
    for (const int id : parameter.axes) {
      const bool known = set_by_[id] >= 0 && set_by_[id] != input;
      wanted.push_back(known ? std::to_string(plan_.extents[id])
                             : std::string(1, signature_.letters[id]));
      if (known && reason.empty()) {
        reason = " to match " + public_name(signature_.inputs[set_by_[id]]);
      }
    }
    throw std::invalid_argument(parameter.name + " must have shape " + tuple_text(wanted) + reason +
                                ", but has shape " +
                                shape_text(arrays_[input], arrays_[input].ndim));
  }

  const Signature& signature_;
  const ArrayView* arrays_;
  Plan& plan_;
  std::array<int, kMostExtents> set_by_{};
};

[[noreturn]] void refuse_batches(const Signature& signature, const ArrayView* arrays) {
  std::string listed, previous;
  for (std::size_t i = 0; i < signature.inputs.size(); ++i) {
    const int ndim = batch_ndim(signature.inputs[i], arrays[i]);
    const std::string name = public_name(signature.inputs[i]);
    if (ndim == 0 || name == previous) continue;
    listed += (listed.empty() ? "" : ", ") + name + " " + shape_text(arrays[i], ndim);
    previous = name;
  }
  throw std::invalid_argument("the batch shapes do not broadcast: " + listed);
}

/// The batch axis that is `depth` places from the innermost.
LoopAxis broadcast_axis(const Signature& signature, const ArrayView* arrays, int depth) {
  LoopAxis result{1, {}};
  for (std::size_t i = 0; i < signature.inputs.size(); ++i) {
    const int axis = batch_ndim(signature.inputs[i], arrays[i]) - 1 - depth;
    if (axis < 0 || arrays[i].shape[axis] == 1) continue;
    if (result.length != 1 && result.length != arrays[i].shape[axis]) {
      refuse_batches(signature, arrays);
    }
    result.length = arrays[i].shape[axis];
    result.strides[i] = arrays[i].strides[axis];
  }
  return result;
}

void append_axis(std::vector<LoopAxis>& loop, const LoopAxis& outer) {
  if (outer.length == 1) return;
  bool continues = !loop.empty();
  for (int i = 0; continues && i < kMostInputs; ++i) {
    continues = outer.strides[i] == loop.back().strides[i] * loop.back().length;
  }
  if (continues) {
    loop.back().length *= outer.length;
  } else {
    loop.push_back(outer);
  }
}

}  // namespace

Signature::Signature(std::string_view text) {
  std::vector<Parameter>* side = &inputs;
  Parameter current;
  bool in_axes = false;
  for (const char c : text) {
    if (c == '(') {
      in_axes = true;
    } else if (c == ')') {
      side->push_back(current);
      current = {};
      in_axes = false;
    } else if (c == '>') {
      side = &outputs;
    } else if (c == '|') {
      current.broadcasts = true;
    } else if (c == '?') {
      current.is_verdict = true;
    } else if (in_axes && std::isalnum(c) != 0 && c != '1') {
      if (letters.find(c) == std::string::npos) letters += c;
      current.axes.push_back(static_cast<int>(letters.find(c)));
    } else if (!in_axes && c != ' ' && c != ',' && c != '-') {
      current.name += c;
    }
  }
  if (inputs.size() > kMostInputs || outputs.size() > kMostOutputs ||
      letters.size() > kMostExtents) {
    throw std::logic_error("too many arguments or axes in " + std::string(text));
  }
}

Plan::Plan(const Signature& signature, const ArrayView* arrays)
    : input_count(static_cast<int>(signature.inputs.size())),
      output_count(static_cast<int>(signature.outputs.size())) {
  CoreAxes core(signature, arrays, *this);
  int ndim = 0;
  for (int i = 0; i < input_count; ++i) {
    core.read(i);
    ndim = std::max(ndim, batch_ndim(signature.inputs[i], arrays[i]));
  }
  for (std::size_t id = 0; id < signature.letters.size(); ++id) {
    if (!is_dimension(signature.letters[id])) continue;
    largest_dimension = std::max(largest_dimension, extents[id]);
  }
  batch_shape.resize(ndim);
  for (int depth = 0; depth < ndim; ++depth) {
    const LoopAxis axis = broadcast_axis(signature, arrays, depth);
    batch_shape[ndim - 1 - depth] = axis.length;
    if (__builtin_mul_overflow(size, axis.length, &size)) {
      throw std::invalid_argument("the broadcast batch has more than 2^63 items");
    }
    append_axis(loop, axis);
  }
  if (loop.empty()) loop.push_back({1, {}});
}

}  // namespace ellipsa
