// The way from a keyword to an array, through the values that hold it.
#pragma once

#include <pybind11/pybind11.h>

#include <string>
#include <vector>

#include "batch/signature.hpp"

namespace ellipsa {

namespace py = pybind11;

inline std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  for (std::size_t start = 0; start < text.size(); start += parts.back().size() + 1) {
    parts.push_back(text.substr(start, text.find(separator, start) - start));
  }
  return parts;
}

inline py::str interned(const std::string& text) {
  return py::reinterpret_steal<py::str>(PyUnicode_InternFromString(text.c_str()));
}

struct Stage {
  py::str key;      ///< the keyword, and from there on the name of a value's field
  py::object type;  ///< the name of a class, or None. A layout in lower case has no class.
};

inline std::vector<Stage> route_of(const Parameter& parameter) {
  std::vector<Stage> stages;
  for (const std::string_view stage : split(parameter.route, '.')) {
    const auto words = split(stage, ':');
    const bool has_class = words.size() > 1 && words[1].front() <= 'Z';
    stages.push_back({interned(std::string(stages.empty() ? "" : "_").append(words[0])),
                      has_class ? py::object(interned(std::string(words[1]))) : py::none()});
  }
  return stages;
}

}  // namespace ellipsa
