cmake_minimum_required(VERSION 3.21)
project(ellipsa VERSION ${SKBUILD_PROJECT_VERSION} LANGUAGES CXX)

set(ELLIPSA_SIMD "all" CACHE STRING
    "Instruction sets to build: all, native, or a list of baseline, avx2 and avx512")

set(ELLIPSA_SANITIZE "" CACHE STRING "What to pass to -fsanitize, such as address,undefined")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

if(MSVC)
  message(FATAL_ERROR "ellipsa needs the vector extensions of GCC or Clang")
endif()

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
execute_process(COMMAND "${Python_EXECUTABLE}" -m cmeel cmake
                OUTPUT_VARIABLE cmeel_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(Eigen3 CONFIG REQUIRED HINTS "${cmeel_prefix}")

# Contraction is off so that a product is fused only where the source says so: compensated sums and
# bit-for-bit results depend on it.
add_compile_options(-ffp-contract=off -fno-math-errno -Wall -Wextra -Wno-psabi)
add_compile_definitions(EIGEN_MPL2_ONLY)
include_directories(cpp)
if(ELLIPSA_SANITIZE)
  add_compile_options(-O1 -g1 -fsanitize=${ELLIPSA_SANITIZE} -fno-sanitize-recover=all)
  # With these, GCC cannot compare a pointer with null when it parses the kernels' signatures.
  # AddressSanitizer still sees any use of a null pointer.
  add_compile_options(-fno-sanitize=null,nonnull-attribute,returns-nonnull-attribute)
  add_link_options(-fsanitize=${ELLIPSA_SANITIZE})
endif()

if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" OR CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(instruction_sets baseline)
elseif(ELLIPSA_SIMD STREQUAL "all")
  set(instruction_sets baseline avx2 avx512)
elseif(ELLIPSA_SIMD STREQUAL "native")
  file(WRITE "${CMAKE_BINARY_DIR}/probe.cpp"
       "#include <cstdio>\n#include \"${CMAKE_SOURCE_DIR}/cpp/module/cpu.hpp\"\n"
       "int main() { std::fputs(ellipsa::best_instruction_set(), stdout); }\n")
  try_run(probe_result probe_compiled "${CMAKE_BINARY_DIR}/probe" "${CMAKE_BINARY_DIR}/probe.cpp"
          RUN_OUTPUT_VARIABLE instruction_sets)
else()
  string(REPLACE "," ";" instruction_sets "${ELLIPSA_SIMD}")
endif()
set(flags_baseline "")
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # Left to itself, GCC copies a struct of registers 16 bytes at a time, which stalls the next load,
  # and puts independent chains one after another rather than side by side.
  add_compile_options(--param=sra-max-scalarization-size-Ospeed=1024 -fno-tree-ter)
  if(CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 12)
    list(APPEND flags_avx2 -mmove-max=256 -mstore-max=256)
    list(APPEND flags_avx512 -mmove-max=512 -mstore-max=512)
  endif()
endif()

Python_add_library(_cpu MODULE WITH_SOABI cpp/module/cpu.cpp)
install(TARGETS _cpu DESTINATION ellipsa/_native)

# What holds no arithmetic is compiled once, for any CPU.
file(GLOB plumbing CONFIGURE_DEPENDS cpp/batch/*.cpp cpp/module/module.cpp cpp/module/arguments.cpp
     cpp/module/results.cpp)
add_library(plumbing OBJECT ${plumbing})
target_link_libraries(plumbing PUBLIC pybind11::headers Python::Module Threads::Threads)
target_compile_definitions(plumbing PRIVATE
    ELLIPSA_VERSION="${SKBUILD_PROJECT_VERSION_FULL}"
    ELLIPSA_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")

# One module for each instruction set, so that the linker never mixes their inline functions.
file(GLOB_RECURSE kernels CONFIGURE_DEPENDS cpp/*.cpp)
list(REMOVE_ITEM kernels ${plumbing} "${CMAKE_SOURCE_DIR}/cpp/module/cpu.cpp")
foreach(set IN LISTS instruction_sets)
  if(NOT DEFINED flags_${set})
    message(FATAL_ERROR "ELLIPSA_SIMD names an unknown instruction set: ${set}")
  endif()
  Python_add_library(core_${set} MODULE WITH_SOABI ${kernels})
  target_compile_options(core_${set} PRIVATE ${flags_${set}})
  target_link_libraries(core_${set} PRIVATE plumbing Eigen3::Eigen)
  set_target_properties(core_${set} PROPERTIES OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY ${set})
  install(TARGETS core_${set} DESTINATION ellipsa/_native/${set})
endforeach()
