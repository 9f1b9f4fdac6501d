// From the keywords of a call to the arrays and options of a kernel.
#pragma once

#include "batch/plan.hpp"
#include "module/route.hpp"

namespace ellipsa {

class Keywords {
 public:
  /// `types` maps the name of each class of values to that class.
  Keywords(const Signature& signature, py::dict types);

  /// Returns what was given for each input, with None for an absent one, and sets the options.
  /// An option that is not given is zero.
  py::tuple gather(const py::dict& named, std::array<double, kMostOptions>& options) const;

 private:
  double option_value(const Setting& setting, const py::handle& value) const;
  py::object follow(int input, py::object value) const;

  const Signature& signature_;
  py::dict types_;
  std::vector<std::vector<Stage>> routes_;
  py::dict slots_;  // for each keyword, the number of its option or -1
};

/// The inputs of one call as float64 arrays, which it keeps alive.
class Arrays {
 public:
  /// `convert(value, name)` gives the array, and its rounding level, for anything but an `ndarray`
  /// of float64 or a plain number.
  Arrays(const Signature& signature, const py::tuple& given, const py::handle& convert,
         const py::handle& ndarray);

  const ArrayView* views() const { return views_.data(); }

 private:
  std::array<py::object, kMostArrays> owners_;
  std::array<double, kMostArrays> scalars_{};
  std::array<ArrayView, kMostArrays> views_{};
};

}  // namespace ellipsa
