// The extension module: the one place where arrays and the interpreter meet the kernels.
// It is compiled once and linked with the kernels of each instruction set.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <cctype>
#include <limits>
#include <utility>

#include "batch/job.hpp"
#include "batch/registry.hpp"

namespace py = pybind11;

namespace ellipsa {

Registry& all_kernels() {
  static Registry registry;
  return registry;
}

namespace {

/// The arguments of one call as float64 arrays, which it keeps alive.
class Arguments {
 public:
  Arguments(const Signature& signature, const py::tuple& given, const py::handle& convert,
            const py::handle& ndarray) {
    if (given.size() != signature.inputs.size()) throw py::type_error("wrong number of arguments");
    for (std::size_t i = 0; i < given.size(); ++i) {
      py::object value = given[i];
      double epsilon = std::numeric_limits<double>::epsilon();
      if (PyFloat_Check(value.ptr()) || is_small_integer(value)) {
        scalars_[i] = PyFloat_AsDouble(value.ptr());
        views_[i] = {reinterpret_cast<const char*>(&scalars_[i]), 0, nullptr, nullptr, epsilon};
        continue;
      }
      if (!py::type::handle_of(value).is(ndarray) || !is_float64(value)) {
        const py::tuple converted = convert(value, signature.inputs[i].name);
        value = converted[0];
        epsilon = converted[1].cast<double>();
        if (!is_float64(value)) throw py::type_error("the conversion gave no float64 array");
      }
      const auto array = py::reinterpret_borrow<py::array>(value);
      views_[i] = {static_cast<const char*>(array.data()), static_cast<int>(array.ndim()),
                   array.shape(), array.strides(), epsilon};
      owners_[i] = std::move(value);
    }
  }

  const ArrayView* views() const { return views_.data(); }

 private:
  static bool is_small_integer(const py::handle& value) {
    int overflow = 1;
    if (PyLong_CheckExact(value.ptr())) PyLong_AsLongAndOverflow(value.ptr(), &overflow);
    return overflow == 0;
  }
  static bool is_float64(const py::handle& value) { return py::array_t<double>::check_(value); }

  std::array<py::object, kMostInputs> owners_;
  std::array<double, kMostInputs> scalars_{};
  std::array<ArrayView, kMostInputs> views_{};
};

/// Runs a job without the GIL, taking it back now and then to let Python see Ctrl-C.
std::optional<Failure> run_released(const Plan& plan, Work work, int workers, bool keep_going,
                                    const py::handle& progress) {
  bool interrupted = false;
  std::optional<Failure> failure;
  std::exception_ptr exception;
  // No scope guard: at shutdown Python ends a daemon thread inside PyEval_RestoreThread, by an
  // unwinding that must not start in a destructor.
  PyThreadState* state = PyEval_SaveThread();
  try {
    const auto poll = [&](std::int64_t steps) {
      PyEval_RestoreThread(state);
      interrupted = PyErr_CheckSignals() != 0;
      if (!interrupted && !progress.is_none()) {
        PyObject* result =
            PyObject_CallFunction(progress.ptr(), "L", static_cast<long long>(steps));
        interrupted = result == nullptr;
        Py_XDECREF(result);
      }
      state = PyEval_SaveThread();
      return interrupted;
    };
    failure = Job(plan, work, {workers, keep_going, poll}).run();
  } catch (const std::exception&) {
    exception = std::current_exception();
  }
  PyEval_RestoreThread(state);
  if (interrupted) throw py::error_already_set();
  if (exception) std::rethrow_exception(exception);
  return failure;
}

py::tuple to_tuple(const std::vector<std::ptrdiff_t>& shape) {
  py::tuple result(shape.size());
  for (std::size_t i = 0; i < shape.size(); ++i) result[i] = shape[i];
  return result;
}

class Kernel {
 public:
  Kernel(const std::string& name, py::object convert, py::object default_workers,
         const py::dict& names)
      : work_(find(name).work),
        text_(renamed(find(name).signature, names)),
        signature_(text_),
        convert_(std::move(convert)),
        default_workers_(std::move(default_workers)),
        ndarray_(py::module_::import("numpy").attr("ndarray")) {}

  std::string signature() const { return text_; }

  py::tuple layout(const py::tuple& given) const {
    const Plan plan(signature_, Arguments(signature_, given, convert_, ndarray_).views());
    const py::dict extents;
    for (std::size_t id = 0; id < signature_.letters.size(); ++id) {
      extents[py::str(signature_.letters.substr(id, 1))] = plan.extents[id];
    }
    return py::make_tuple(to_tuple(plan.batch_shape), extents);
  }

  py::tuple call(const py::tuple& given, const py::tuple& options, int workers, bool keep_going,
                 const py::object& progress) const {
    const Arguments arguments(signature_, given, convert_, ndarray_);
    Plan plan(signature_, arguments.views());
    for (std::size_t i = 0; i < options.size(); ++i) plan.options.at(i) = options[i].cast<double>();
    py::tuple results(signature_.outputs.size());
    for (int i = 0; i < plan.output_count; ++i) results[i] = allocate(plan, i);
    if (workers == 0) workers = plan.size > 1 ? default_workers_().cast<int>() : 1;

    if (const auto failure = run_released(plan, work_, workers, keep_going, progress)) {
      return py::make_tuple(py::tuple(), py::make_tuple(failure->cause, failure->input,
                                                        failure->item, to_tuple(plan.batch_shape)));
    }
    return py::make_tuple(results, py::none());
  }

 private:
  /// The signature with other names for some arguments. "a" also renames "a.center".
  static std::string renamed(std::string_view signature, const py::dict& names) {
    std::string text, word;
    for (const char c : signature) {
      if (std::isalnum(c) != 0 || c == '_') {
        word += c;
        continue;
      }
      const bool is_name = (c == '(' || c == '.') && !text.ends_with('.');
      text += is_name && names.contains(word) ? names[word.c_str()].cast<std::string>() : word;
      text += c;
      word.clear();
    }
    return text;
  }

  static KernelDeclaration find(const std::string& name) {
    for (const KernelDeclaration& declaration : all_kernels()) {
      if (name == declaration.name) return declaration;
    }
    throw py::key_error("no kernel is called " + name);
  }

  py::array allocate(Plan& plan, int output) const {
    const Parameter& parameter = signature_.outputs[output];
    std::vector<std::ptrdiff_t> shape = plan.batch_shape;
    std::ptrdiff_t entries = 1;
    for (const int id : parameter.axes) {
      shape.push_back(plan.extents[id]);
      entries *= plan.extents[id];
    }
    py::array array(parameter.is_verdict ? py::dtype::of<bool>() : py::dtype::of<double>(),
                    std::move(shape));
    plan.outputs[output] = {static_cast<char*>(array.mutable_data()), entries,
                            parameter.is_verdict};
    return array;
  }

  Work work_;
  std::string text_;
  Signature signature_;
  py::object convert_, default_workers_, ndarray_;
};

}  // namespace
}  // namespace ellipsa

PYBIND11_MODULE(_core, module) {
  using ellipsa::Kernel;
  module.attr("version") = ELLIPSA_VERSION;
  module.attr("compiler") = ELLIPSA_COMPILER;
  py::class_<Kernel>(module, "Kernel", py::module_local())
      .def(py::init<const std::string&, py::object, py::object, const py::dict&>())
      .def_property_readonly("signature", &Kernel::signature)
      .def("layout", &Kernel::layout)
      .def("call", &Kernel::call);
}
