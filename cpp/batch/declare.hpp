// Declaring a kernel, and reading the kinds of argument that several kernels share.
#pragma once

#include "batch/items.hpp"
#include "batch/registry.hpp"
#include "linalg/rounding.hpp"
#include "sets/outward.hpp"

namespace ellipsa {

/// Declares a kernel with no matrices. `Body` loops over groups of lanes.
template <void (*Body)(Items<Lanes>&)>
void declare_on_lanes(Registry& registry, const char* name, const char* signature) {
  registry.push_back({name, signature, [](Job& job) {
                        Items<Lanes> items(job);
                        Body(items);
                      }});
}

namespace detail {
// Not inlined, so that the stack holds the matrices of one instantiation only.
template <class Body, class D>
[[gnu::noinline]] void run_in_dimension(Job& job, D n) {
  Items<Real<D>> items(job);
  Body{}(items, n);
}
}  // namespace detail

/// Declares a kernel whose `body(items, n)` takes the first core axis of its signature as a
/// dimension. The body is compiled for Small, for Large and for each size in `Unrolled`.
/// The choice depends on the dimensions alone, never on the batch.
template <int... Unrolled, class Body>
void declare(Registry& registry, const char* name, const char* signature, Body /*body*/) {
  registry.push_back(
      {name, signature, [](Job& job) {
         const Plan& plan = plan_of(job);
         const int n = plan.extents[0];
         if (plan.largest_dimension > kLargestOnLanes) {
           detail::run_in_dimension<Body>(job, Large{n});
         } else if (!((n == Unrolled &&
                       (detail::run_in_dimension<Body>(job, Fixed<Unrolled>{}), true)) ||
                      ...)) {
           detail::run_in_dimension<Body>(job, Small{n});
         }
       }});
}

/// A further dimension of a kernel: the length of the `id`-th letter of its signature.
template <class T>
Runtime<T> dimension(const Items<T>& items, int id) {
  return {items.extent(id)};
}

/// The rounding margin of a kernel whose option 0 turns outward rounding on.
inline double margin_of(const Cursor& items, int n) { return items.option(0) * rounding_margin(n); }

/// A radius, or another length that is squared.
template <class T>
T read_length(Items<T>& items, int input) {
  const T length = items.scalar(input);
  items.fail(length < 0.0, cause::kNegative, input);
  items.fail(!is_finite(length * length), cause::kOutOfRange, input);
  return length;
}

/// The ellipsoid whose center and standard factor are inputs `input` and `input + 1`.
template <class D>
Ellipsoid<D> read_ellipsoid(Items<Real<D>>& items, int input, D n) {
  return {items.vector(input, n), items.matrix(input + 1, n, n)};
}

/// Writes a factor, and fails the items whose shape matrix no double could hold.
template <class D>
void put_factor(Items<Real<D>>& items, int output, const Matrix<D>& factor) {
  items.fail(!is_finite(dot(factor, factor)), cause::kOutOfRange);
  items.put(output, factor);
}

/// Writes outputs `output` and `output + 1`.
template <class D>
void put_ellipsoid(Items<Real<D>>& items, int output, const Ellipsoid<D>& E) {
  items.fail(!all_finite(E.center), cause::kOutOfRange);
  items.put(output, E.center);
  put_factor(items, output + 1, E.factor);
}

template <class D>
struct Semidefinite {
  Matrix<D> matrix, factor;
};

/// As `read_semidefinite`, for a finite Q that the caller has loaded from `input`.
template <class D>
Semidefinite<D> check_semidefinite(Items<Real<D>>& items, Slice input, Matrix<D> Q) {
  const Tolerance tolerance(Q.rows(), items.epsilon(input.index));
  const Vector<D> roots = diagonal_roots(Q);
  items.fail(!symmetrize(Q, roots, tolerance), cause::kAsymmetric, input.index);
  const auto [factor, semidefinite, mended] = factor_rounded(Q, roots, tolerance);
  items.fail(!semidefinite, cause::kIndefinite, input.index);
  return {any(mended) ? select(mended, gram(factor), Q) : Q, factor};
}

/// A covariance or shape matrix, checked and made exactly symmetric, with its standard factor.
template <class D>
Semidefinite<D> read_semidefinite(Items<Real<D>>& items, Slice input, D n) {
  return check_semidefinite(items, input, items.matrix(input, n, n));
}

}  // namespace ellipsa
