// Checked copies of what a value keeps. Python gives each argument the name that its user knows.
#include "batch/declare.hpp"
#include "batch/readers.hpp"

namespace ellipsa {
namespace {

struct Number : Kernel<"copy_number", "given(), rule{length|positive|below_one} -> copy()"> {
  static void run(Items<Lanes>& items) {
    const auto read = std::array{read_length<Lanes>, read_positive<Lanes>,
                                 read_below_one<Lanes>}[items.choice<int>(option<"rule">)];
    while (items.next()) items.put(out<"copy">, read(items, in<"given">));
  }
};

struct Point : Kernel<"copy_vector", "given(n) -> copy(n)"> {
  static void run(auto& items, auto n) {
    while (items.next()) items.put(out<"copy">, items.vector(in<"given">, n));
  }
};

struct Table : Kernel<"copy_table", "given(R,C) -> copy(R,C)"> {
  static void run(Items<Lanes>& items) {
    const Many<Lanes> rows{items.extent(axis<'R'>)}, cols{items.extent(axis<'C'>)};
    while (items.next()) items.put(out<"copy">, items.matrix(in<"given">, rows, cols));
  }
};

struct Tables : Kernel<"copy_tables", "given(K,R,C) -> copy(K,R,C)"> {
  static void run(Items<Lanes>& items) {
    const Many<Lanes> rows{items.extent(axis<'R'>)}, cols{items.extent(axis<'C'>)};
    while (items.next()) {
      for (int k = 0; k < items.extent(axis<'K'>); ++k) {
        items.put({out<"copy">, k}, items.matrix({in<"given">, k}, rows, cols));
      }
    }
  }
};

struct Covariance : Kernel<"copy_semidefinite", "given(n,n) -> matrix(n,n), factor(n,n)"> {
  using Unrolled = Sizes<2, 3>;
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto checked = read_semidefinite(items, in<"given">, n);
      items.put(out<"matrix">, checked.matrix);
      items.put(out<"factor">, checked.factor);
    }
  }
};

const Declarations<Number, Point, Table, Tables, Covariance> kDeclarations;

}  // namespace
}  // namespace ellipsa
