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

// Tables go row by row, since each lane would hold a whole one.
struct Table : Kernel<"copy_table", "given(R,C) -> copy(R,C)"> {
  static void run(Items<Lanes>& items) {
    const Many<Lanes> cols{items.extent(axis<'C'>)};
    while (items.next()) {
      for (int i = 0; i < items.extent(axis<'R'>); ++i) {
        items.put({out<"copy">, i}, items.vector({in<"given">, i}, cols));
      }
    }
  }
};

struct Tables : Kernel<"copy_tables", "given(K,R,C) -> copy(K,R,C)"> {
  static void run(Items<Lanes>& items) {
    const Many<Lanes> cols{items.extent(axis<'C'>)};
    const int rows = items.extent(axis<'R'>);
    while (items.next()) {
      for (int k = 0; k < items.extent(axis<'K'>); ++k) {
        for (int i = 0; i < rows; ++i) {
          items.put({out<"copy">, k * rows + i}, items.vector({in<"given">, k, i}, cols));
        }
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

struct Promise : Kernel<"copy_rounded_up", "given(n,n) -> matrix(n,n), factor(n,n)"> {
  using Unrolled = Sizes<2, 3>;
  static void run(auto& items, auto n) {
    while (items.next()) {
      auto Q = items.matrix(in<"given">, n, n);
      const auto judged = judge_semidefinite(items, in<"given">, Q);
      items.put(out<"matrix">, judged.matrix(Q));
      items.put(out<"factor">, factor_rounded_up(Q, judged, items.epsilon(in<"given">)).factor);
    }
  }
};

const Declarations<Number, Point, Table, Tables, Covariance, Promise> kDeclarations;

}  // namespace
}  // namespace ellipsa
