// Declaring a kernel. docs/architecture.md walks through one.
#pragma once

#include <utility>

#include "batch/items.hpp"
#include "batch/registry.hpp"

namespace ellipsa {

inline constexpr int kLongestOnLanes = 4096;

template <int... N>
using Sizes = std::integer_sequence<int, N...>;

/// A kernel derives from this, and has a static `run` that loops over groups of items.
///
/// `run(items, n)` takes the first axis of the signature as a dimension. It is compiled for Small,
/// for Large and for each size in `Unrolled`; the choice depends on the dimensions alone, never on
/// the batch. `run(Items<Lanes>&)` is compiled once.
///
/// A kernel that keeps data along an axis without a limit names it as its `kLongAxis`. Every lane
/// would hold a copy, so beyond `kLongestOnLanes` it runs as Large, one item at a time. So it does
/// where a static `is_large(plan)` says so, which must go by the dimensions too.
template <Text Title, Text Source, Text... Layouts>
struct Kernel : Names<Source, Layouts...> {
  static constexpr std::string_view kName = Title.view();
  using Unrolled = Sizes<>;
  static constexpr char kLongAxis = 0;
};

namespace detail {

// Not inlined, so that the stack holds the matrices of one instantiation only.
template <class K, class D>
[[gnu::noinline]] void run_in_dimension(Job& job, D n) {
  Items<Real<D>> items(job);
  K::run(items, n);
}

// Matrices of a size that is known stay in registers only if no small function is left out of line.
template <class K, int N>
[[gnu::noinline, gnu::flatten]] void run_in_dimension(Job& job, Fixed<N> n)
  requires(N <= 3)
{
  Items<Lanes> items(job);
  K::run(items, n);
}

template <class K, int... Unrolled>
void run_in_any_dimension(Job& job, Sizes<Unrolled...> /*sizes*/) {
  const Plan& plan = plan_of(job);
  const int n = plan.extents[0];
  bool large = plan.largest_dimension > kLargestOnLanes;
  if constexpr (K::kLongAxis != 0) {
    large = large || plan.extents[K::signature.axis(K::kLongAxis)] > kLongestOnLanes;
  }
  if constexpr (requires { K::is_large(plan); }) large = large || K::is_large(plan);
  if (large) {
    run_in_dimension<K>(job, Large{n});
  } else if (!((n == Unrolled && (run_in_dimension<K>(job, Fixed<Unrolled>{}), true)) || ...)) {
    run_in_dimension<K>(job, Small{n});
  }
}

template <class K>
void work(Job& job) {
  if constexpr (requires(Items<Lanes>& items) { K::run(items); }) {
    Items<Lanes> items(job);
    K::run(items);
  } else {
    run_in_any_dimension<K>(job, typename K::Unrolled{});
  }
}

}  // namespace detail

/// Each file of kernels has one constant of this type, which enters them in the table when the
/// module is loaded.
template <class... Kernels>
struct Declarations {
  Declarations() noexcept {
    (all_kernels().push_back({Kernels::kName, &Kernels::signature, detail::work<Kernels>}), ...);
  }
};

}  // namespace ellipsa
