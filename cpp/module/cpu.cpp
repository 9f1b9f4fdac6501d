// Tells which instruction sets this CPU and operating system can run, before any is loaded.
// Plain C API: it has to compile in a moment, and to load on any CPU.
#include <Python.h>

#include "module/cpu.hpp"

// Python looks for this name.
// NOLINTNEXTLINE(bugprone-reserved-identifier)
PyMODINIT_FUNC PyInit__cpu() {
  static PyModuleDef definition = {
      PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, nullptr, nullptr, nullptr, nullptr, nullptr};
  PyObject* module = PyModule_Create(&definition);
  if (module != nullptr &&
      PyModule_AddStringConstant(module, "best", ellipsa::best_instruction_set()) != 0) {
    Py_CLEAR(module);
  }
#ifdef Py_GIL_DISABLED
  if (module != nullptr) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
  return module;
}
