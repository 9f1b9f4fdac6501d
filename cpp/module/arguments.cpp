#include "module/arguments.hpp"

#include <pybind11/numpy.h>

#include <limits>
#include <utility>

#include "module/interpreter.hpp"

namespace ellipsa {
namespace {

bool is_small_integer(const py::handle& value) {
  int overflow = 1;
  if (PyLong_CheckExact(value.ptr())) PyLong_AsLongAndOverflow(value.ptr(), &overflow);
  return overflow == 0;
}

bool is_float64(const py::handle& value) { return py::array_t<double>::check_(value); }

}  // namespace

Keywords::Keywords(const Signature& signature, py::dict types)
    : signature_(signature), types_(std::move(types)) {
  for (const Parameter& input : signature.arrays[kInput]) {
    routes_.push_back(route_of(input));
    slots_[routes_.back()[0].key] = -1;
  }
  for (int i = 0; i < signature.options.size; ++i) {
    slots_[interned(std::string(signature.options[i].name))] = i;
  }
}

py::tuple Keywords::gather(const py::dict& named, std::array<double, kMostOptions>& options) const {
  for (const auto [key, value] : named) {
    PyObject* slot = PyDict_GetItem(slots_.ptr(), key.ptr());
    if (slot == nullptr) throw py::type_error("the kernel takes no " + key.cast<std::string>());
    const int option = static_cast<int>(PyLong_AsLong(slot));
    if (option >= 0) options[option] = option_value(signature_.options[option], value);
  }
  py::tuple given(routes_.size());
  for (int i = 0; i < signature_.arrays[kInput].size; ++i) {
    const py::str& key = routes_[i][0].key;
    const py::handle value = PyDict_GetItem(named.ptr(), key.ptr());
    if (!value && signature_.arrays[kInput][i].absent == 0) {
      throw py::type_error("the kernel needs " + key.cast<std::string>());
    }
    given[i] = value ? follow(i, py::reinterpret_borrow<py::object>(value)) : py::none();
  }
  return given;
}

double Keywords::option_value(const Setting& setting, const py::handle& value) const {
  if (setting.is_flag) return py::bool_(py::reinterpret_borrow<py::object>(value)) ? 1 : 0;
  if (setting.choices.empty()) return value.cast<double>();
  const auto choices = split(setting.choices, '|');
  if (py::isinstance<py::str>(value)) {
    const auto found = std::ranges::find(choices, value.cast<std::string>());
    if (found != choices.end()) return static_cast<double>(found - choices.begin());
  }
  std::string listed;
  for (const std::string_view choice : choices) listed.append("'").append(choice).append("', ");
  throw py::value_error(std::string(setting.name) + " must be one of " + listed + "not " +
                        py::repr(value).cast<std::string>());
}

py::object Keywords::follow(int input, py::object value) const {
  const Parameter& parameter = signature_.arrays[kInput][input];
  const std::vector<Stage>& route = routes_[input];
  if (value.is_none() && parameter.absent != 0) return value;
  if (!route[0].type.is_none() && !py::isinstance(value, types_[route[0].type])) {
    const std::string name(split(parameter.name, '.')[0]);
    throw py::type_error(py::str("{} must be of type {}, not {}")
                             .format(name, route[0].type, py::type::of(value).attr("__name__"))
                             .cast<std::string>());
  }
  for (std::size_t i = 1; i < route.size() && !value.is_none(); ++i) {
    value = value.attr(route[i].key);
  }
  return value;
}

Arrays::Arrays(const Signature& signature, const py::tuple& given, const py::handle& convert,
               const py::handle& ndarray) {
  for (int i = 0; i < signature.arrays[kInput].size; ++i) {
    const Parameter& parameter = signature.arrays[kInput][i];
    py::object value = given[i];
    double epsilon = std::numeric_limits<double>::epsilon();
    if (value.is_none() && parameter.absent != 0) continue;
    if (PyFloat_Check(value.ptr()) || is_small_integer(value)) {
      scalars_[i] = PyFloat_AsDouble(value.ptr());
      views_[i] = {reinterpret_cast<const char*>(&scalars_[i]), 0, nullptr, nullptr, epsilon};
      continue;
    }
    if (!py::type::handle_of(value).is(ndarray) || !is_float64(value)) {
      const py::tuple converted = call_python(convert, value, py::str(parameter.name.view()));
      value = converted[0];
      epsilon = converted[1].cast<double>();
      if (!is_float64(value)) throw py::type_error("the conversion gave no float64 array");
    }
    const auto array = py::reinterpret_borrow<py::array>(value);
    // An empty array may have no address, and must not be taken for an absent one.
    const void* data = array.data() != nullptr ? array.data() : &scalars_[i];
    views_[i] = {static_cast<const char*>(data), static_cast<int>(array.ndim()), array.shape(),
                 array.strides(), epsilon};
    owners_[i] = std::move(value);
  }
}

}  // namespace ellipsa
