// The extension module: the one place where arrays and the interpreter meet the kernels.
// It is compiled once and linked with the kernels of each instruction set.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <utility>

#include "batch/job.hpp"
#include "batch/registry.hpp"
#include "module/arguments.hpp"
#include "module/interpreter.hpp"
#include "module/results.hpp"

namespace ellipsa {

std::vector<KernelDeclaration>& all_kernels() {
  static std::vector<KernelDeclaration> registry;
  return registry;
}

namespace {

/// Runs a job without the GIL, taking it back now and then to let Python see Ctrl-C.
std::optional<Failure> run_released(const Plan& plan, Work work, int workers, bool keep_going,
                                    const py::handle& progress) {
  std::optional<Failure> failure;
  std::exception_ptr interruption, exception;
  PyThreadState* state = PyEval_SaveThread();
  try {
    const auto poll = [&](std::int64_t steps) {
      take_gil(state);
      try {
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
        if (!progress.is_none()) call_python(progress, py::int_(steps));
      } catch (const std::exception&) {
        interruption = std::current_exception();
      }
      state = PyEval_SaveThread();
      return interruption != nullptr;
    };
    failure = run_job(plan, work, {workers, keep_going, poll});
  } catch (const std::exception&) {
    exception = std::current_exception();
  }
  take_gil(state);
  if (interruption) std::rethrow_exception(interruption);
  if (exception) std::rethrow_exception(exception);
  return failure;
}

const KernelDeclaration& find(std::string_view name) {
  for (const KernelDeclaration& declaration : all_kernels()) {
    if (name == declaration.name) return declaration;
  }
  throw py::key_error("no kernel is called " + std::string(name));
}

/// The signature with other names for some arguments in its messages.
Signature renamed(Signature signature, const py::dict& names) {
  py::dict unused = names.attr("copy")();
  for (Parameter& input : signature.arrays[kInput].items) {
    const std::string own(input.name), keyword = own.substr(0, own.find('.'));
    if (!names.contains(keyword)) continue;
    input.name =
        input.name.of(names[keyword.c_str()].cast<std::string>(), own.substr(keyword.size()));
    unused.attr("pop")(keyword, py::none());
  }
  if (!unused.empty())
    throw py::key_error("the kernel takes no " + py::str(unused).cast<std::string>());
  return signature;
}

/// `python` is the module `ellipsa._kernel`, which lends what is easier said there.
class Kernel {
 public:
  Kernel(const std::string& name, const py::dict& names, bool one_step, const py::object& python)
      : work_(find(name).work),
        signature_(renamed(*find(name).signature, names)),
        one_step_(one_step),
        keywords_(signature_, python.attr("TYPES")),
        results_(signature_, python.attr("TYPES"), one_step),
        convert_(python.attr("convert_eager")),
        default_workers_(python.attr("default_workers")),
        warn_of_column_(python.attr("warn_of_column")),
        failure_(python.attr("ItemFailure")),
        ndarray_(py::module_::import("numpy").attr("ndarray")) {}
  Kernel(const Kernel&) = delete;
  Kernel& operator=(const Kernel&) = delete;

  py::object call(const py::dict& named, const py::tuple& settings,
                  const py::object& progress) const {
    Options options{};
    const py::tuple given = keywords_.gather(named, options);
    const auto [arrays, batch] = run_batch(given, options, settings, progress, true);
    return results_.assemble(arrays, batch);
  }

  // The stages of `call`, and what a caller needs to run them on chunks or to word a failure.
  using Options = std::array<double, kMostOptions>;

  std::pair<py::tuple, Options> gather(const py::dict& named) const {
    Options options{};
    const py::tuple given = keywords_.gather(named, options);
    return {given, options};
  }

  std::pair<py::tuple, py::tuple> run(const py::tuple& given, const Options& options,
                                      const py::tuple& settings, const py::object& progress) const {
    return run_batch(given, options, settings, progress, false);
  }

  py::object assemble(const py::tuple& arrays, const py::tuple& batch) const {
    return results_.assemble(arrays, batch);
  }

  py::tuple layout(const py::tuple& given) const {
    const Plan plan(signature_, Arrays(signature_, given, convert_, ndarray_).views(), one_step_);
    const py::dict extents;
    for (int id = 0; id < signature_.letters.size; ++id) {
      extents[py::str(&signature_.letters[id], 1)] = plan.extents[id];
    }
    return py::make_tuple(to_tuple(plan.batch_shape), extents);
  }

  py::tuple describe() const {
    py::list inputs, outputs, options;
    for (const Parameter& input : signature_.arrays[kInput]) inputs.append(entry(input));
    for (const int i : results_.wanted()) outputs.append(entry(signature_.arrays[kOutput][i]));
    for (const Setting& option : signature_.options) options.append(option.name);
    return py::make_tuple(inputs, outputs, options);
  }

 private:
  /// Only a `whole` batch is the user's own, and not a chunk of it.
  std::pair<py::tuple, py::tuple> run_batch(const py::tuple& given, const Options& options,
                                            const py::tuple& settings, const py::object& progress,
                                            bool whole) const {
    const Arrays inputs(signature_, given, convert_, ndarray_);
    Plan plan(signature_, inputs.views(), one_step_);
    if (whole && plan.column >= 0) {
      call_python(warn_of_column_, py::str(signature_.arrays[kInput][plan.column].name.view()),
                  py::int_(plan.size));
    }
    plan.options = options;
    plan.margins = settings[2].cast<double>();
    const py::tuple arrays = results_.allocate(plan), batch = to_tuple(plan.batch_shape);
    int workers = settings[0].cast<int>();
    if (workers == 0) workers = plan.size > 1 ? call_python(default_workers_).cast<int>() : 1;
    if (const auto failure =
            run_released(plan, work_, workers, settings[1].cast<bool>(), progress)) {
      py::set_error(failure_, failure_(failure->cause, failure->input, failure->item, batch));
      throw py::error_already_set();
    }
    return {arrays, batch};
  }

  py::tuple entry(const Parameter& parameter) const {
    std::string axes(parameter.axes);
    if (one_step_) std::erase(axes, 'T');
    return py::make_tuple(parameter.name.view(), parameter.route.view(), axes,
                          parameter.is_verdict);
  }

  Work work_;
  Signature signature_;
  bool one_step_;
  Keywords keywords_;
  Results results_;
  py::object convert_, default_workers_, warn_of_column_, failure_, ndarray_;
};

}  // namespace
}  // namespace ellipsa

// A kernel is immutable once made, and a call keeps all its state to itself.
PYBIND11_MODULE(_core, module, pybind11::mod_gil_not_used()) {
  using ellipsa::Kernel;
  namespace py = pybind11;
  module.attr("version") = ELLIPSA_VERSION;
  module.attr("compiler") = ELLIPSA_COMPILER;
  py::class_<Kernel>(module, "Kernel", py::module_local())
      .def(py::init<const std::string&, const py::dict&, bool, const py::object&>())
      .def("call", &Kernel::call)
      .def("gather", &Kernel::gather)
      .def("run", &Kernel::run)
      .def("assemble", &Kernel::assemble)
      .def("layout", &Kernel::layout)
      .def("describe", &Kernel::describe);
}
