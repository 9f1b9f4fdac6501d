// Calls that wait for the GIL, made safe for daemon threads.
//
// Once the interpreter shuts down, it ends any other thread that asks for the GIL by unwinding its
// stack. That would release arrays without the GIL, under helper threads that still write to them.
// So such a thread sleeps until the process is gone, as it does by itself from Python 3.14 on.
#pragma once

#include <pybind11/pybind11.h>

#include <array>
#include <chrono>
#include <thread>

namespace ellipsa {

namespace detail {

/// `step` calls the C interface alone, so nothing but the end of the thread unwinds it.
template <class Step>
void or_sleep_for_ever(const Step& step) {
  struct Guard {
    bool ending = true;
    ~Guard() {
      while (ending) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } guard;
  step();
  guard.ending = false;
}

}  // namespace detail

inline void take_gil(PyThreadState* state) {
  detail::or_sleep_for_ever([&] { PyEval_RestoreThread(state); });
}

/// Python code gives the GIL away now and then, and asks for it again.
template <class... Objects>
pybind11::object call_python(const pybind11::handle& function, const Objects&... objects) {
  const std::array<PyObject*, sizeof...(Objects)> arguments = {objects.ptr()...};
  PyObject* result = nullptr;
  detail::or_sleep_for_ever([&] {
    result = PyObject_Vectorcall(function.ptr(), arguments.data(), arguments.size(), nullptr);
  });
  if (result == nullptr) throw pybind11::error_already_set();
  return pybind11::reinterpret_steal<pybind11::object>(result);
}

}  // namespace ellipsa
