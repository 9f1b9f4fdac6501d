// From the outputs of a kernel to its results by name, with each value put together.
#pragma once

#include "batch/plan.hpp"
#include "module/route.hpp"

namespace ellipsa {

py::tuple to_tuple(const std::vector<std::ptrdiff_t>& shape);

class Results {
 public:
  /// `types` maps the name of each class of values to that class. `one_step` has no outputs along
  /// T.
  Results(const Signature& signature, py::dict types, bool one_step);

  /// The outputs that a call makes.
  const std::vector<int>& wanted() const { return wanted_; }

  /// Returns a new array for each of those, and enters it in the plan.
  py::tuple allocate(Plan& plan) const;

  /// Returns an object with an attribute for each result. The arrays, which may be lazy, have the
  /// shape `batch` in front. A number of a single item becomes a NumPy scalar.
  py::object assemble(const py::tuple& arrays, const py::tuple& batch) const;

 private:
  struct Node {
    Stage stage;
    std::size_t array;  // its place among those wanted, or that of its first
    int leading;
    std::vector<Node> parts;
  };

  py::object build(const Node& node, const py::tuple& arrays, const py::tuple& batch) const;

  const Signature& signature_;
  py::dict types_;
  std::vector<int> wanted_;
  std::vector<Node> nodes_;
  py::object namespace_, ndarray_;
  py::str batch_shape_ = interned("_batch_shape"), setflags_ = interned("setflags");
};

}  // namespace ellipsa
