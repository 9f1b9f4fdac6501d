#include "module/results.hpp"

#include <pybind11/numpy.h>

#include <utility>

namespace ellipsa {
namespace {

/// An instance whose constructor has not run.
py::object blank(const py::handle& type) {
  auto* kind = reinterpret_cast<PyTypeObject*>(type.ptr());
  auto made = py::reinterpret_steal<py::object>(kind->tp_new(kind, py::tuple().ptr(), nullptr));
  if (!made) throw py::error_already_set();
  return made;
}

/// Sets an attribute, also of a value that refuses its users.
void set(const py::handle& owner, const py::handle& key, const py::handle& value) {
  if (PyObject_GenericSetAttr(owner.ptr(), key.ptr(), value.ptr()) != 0) {
    throw py::error_already_set();
  }
}

}  // namespace

py::tuple to_tuple(const std::vector<std::ptrdiff_t>& shape) {
  py::tuple result(shape.size());
  for (std::size_t i = 0; i < shape.size(); ++i) result[i] = shape[i];
  return result;
}

Results::Results(const Signature& signature, py::dict types, bool one_step)
    : signature_(signature),
      types_(std::move(types)),
      namespace_(py::module_::import("types").attr("SimpleNamespace")),
      ndarray_(py::module_::import("numpy").attr("ndarray")) {
  for (int i = 0; i < signature.arrays[kOutput].size; ++i) {
    const Parameter& output = signature.arrays[kOutput][i];
    if (one_step && output.axes.view().starts_with('T')) continue;
    std::vector<Node>* level = &nodes_;
    for (const Stage& stage : route_of(output)) {
      auto node =
          std::ranges::find_if(*level, [&](const Node& n) { return n.stage.key.is(stage.key); });
      if (node == level->end())
        node = level->insert(node, {stage, wanted_.size(), output.leading, {}});
      level = &node->parts;
    }
    wanted_.push_back(i);
  }
}

py::tuple Results::allocate(Plan& plan) const {
  py::tuple arrays(wanted_.size());
  for (std::size_t place = 0; place < wanted_.size(); ++place) {
    const Parameter& output = signature_.arrays[kOutput][wanted_[place]];
    std::vector<std::ptrdiff_t> shape = plan.batch_shape;
    std::ptrdiff_t entries = 1;
    for (const char letter : output.axes) {
      shape.push_back(plan.extents[signature_.axis(letter)]);
      entries *= shape.back();
    }
    py::array array(output.is_verdict ? py::dtype::of<bool>() : py::dtype::of<double>(),
                    std::move(shape));
    plan.outputs[wanted_[place]] = {static_cast<char*>(array.mutable_data()), entries,
                                    output.is_verdict};
    arrays[place] = array;
  }
  return arrays;
}

py::object Results::assemble(const py::tuple& arrays, const py::tuple& batch) const {
  py::object results = blank(namespace_);
  for (const Node& node : nodes_) {
    py::object result = node.parts.empty() ? arrays[node.array] : build(node, arrays, batch);
    if (py::type::handle_of(result).is(ndarray_) && result.cast<py::array>().ndim() == 0) {
      result = result[py::tuple()];
    }
    set(results, node.stage.key, result);
  }
  return results;
}

py::object Results::build(const Node& node, const py::tuple& arrays, const py::tuple& batch) const {
  py::object first = arrays[node.array];
  if (node.parts.empty()) {
    if (py::type::handle_of(first).is(ndarray_)) first.attr(setflags_)(false);
    return first;
  }
  py::object value = blank(node.stage.type.is_none() ? namespace_ : types_[node.stage.type]);
  for (const Node& part : node.parts) set(value, part.stage.key, build(part, arrays, batch));
  if (node.leading == 0) {
    set(value, batch_shape_, batch);
  } else {
    const auto ndim = static_cast<py::ssize_t>(batch.size()) + node.leading;
    set(value, batch_shape_, first.attr("shape")[py::slice(0, ndim, 1)]);
  }
  return value;
}

}  // namespace ellipsa
