// Making ellipsoids, and the questions that need no iteration beyond a decomposition.
#include "batch/declare.hpp"
#include "quadform/quantile.hpp"

namespace ellipsa {
namespace {

constexpr auto kCopyVector = [](auto& items, auto n) {
  while (items.next()) items.put(0, items.vector(0, n));
};

void copy_length(Items<Lanes>& items) {
  while (items.next()) items.put(0, read_length(items, 0));
}

// Input 1 only gives the dimension.
constexpr auto kFromRadius = [](auto& items, auto n) {
  while (items.next()) items.put(0, read_length(items, 0) * identity(n));
};

constexpr auto kFromShape = [](auto& items, auto n) {
  while (items.next()) {
    const auto shape = read_semidefinite(items, 0, n);
    items.put(0, shape.matrix);
    items.put(1, shape.factor);
  }
};

constexpr auto kFromAxes = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) {
    const Vector<D> lengths = items.vector(0, n);
    for (int i = 0; i < n; ++i) items.fail(lengths[i] < 0.0, cause::kNegative, 0);
    const Matrix<D> directions = transpose(items.matrix(1, n, n));
    items.fail(!is_orthogonal(directions, {n, items.epsilon(1)}), cause::kNotOrthogonal, 1);
    put_factor(items, 0, standard_factor(transpose(scale_rows(lengths, directions))));
  }
};

constexpr auto kFromGaussian = []<class D>(Items<Real<D>>& items, D n) {
  using T = Real<D>;
  Tails tails;
  Outcome level{};
  Lanes last_p = kNaN, last_rank = kNaN;
  while (items.next()) {
    const auto cov = read_semidefinite(items, 0, n);
    const T p = items.scalar(1), rank = rank_of(cov.factor);
    items.fail(p < 0.0 || p >= 1.0, cause::kNotBelowOne, 1);
    if (any(Lanes(p) != last_p || Lanes(rank) != last_rank)) {
      level = chi2_quantile(tails, p, false, rank, to_lanes(items.live()));
      last_p = select(to_lanes(items.live()), p, kNaN);
      last_rank = rank;
    }
    items.fail(from_lanes<T>(!level.converged), cause::kUnconverged);
    const Matrix<D> shape = from_lanes<T>(level.value) * cov.matrix;
    items.fail(!all_finite(shape), cause::kOutOfRange);
    items.put(0, shape);
    items.put(1, sqrt(from_lanes<T>(level.value)) * cov.factor);
  }
};

constexpr auto kShape = [](auto& items, auto n) {
  while (items.next()) items.put(0, gram(items.unchecked(0, n, n)));
};

constexpr auto kAxes = [](auto& items, auto n) {
  while (items.next()) {
    const auto axes = principal_axes(items.matrix(0, n, n));
    items.fail(!axes.converged, cause::kUnconverged);
    items.put(0, axes.lengths);
    items.put(1, transpose(axes.directions));
  }
};

constexpr auto kVolume = [](auto& items, auto n) {
  while (items.next()) {
    const auto product = volume(items.matrix(0, n, n));
    items.put(0, items.flag(0) ? product.logarithm() : product.value());
  }
};

constexpr auto kBounds = [](auto& items, auto n) {
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    const auto reach = row_norms(E.factor);
    items.put(0, E.center - reach);
    items.put(1, E.center + reach);
  }
};

constexpr auto kContains = [](auto& items, auto n) {
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    items.put_verdict(0, contains(E, items.vector(2, n)));
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "copy_vector", "vector(n) -> copy(n)", kCopyVector);
  declare_on_lanes<copy_length>(registry, "copy_length", "length() -> copy()");
  declare<2, 3>(registry, "factor_ball", "radius(), axes(n) -> factor(n,n)", kFromRadius);
  declare<2, 3>(registry, "factor_shape", "shape_matrix(n,n) -> shape(n,n), factor(n,n)",
                kFromShape);
  declare(registry, "factor_axes", "semi_axes(n), rotation(n,n) -> factor(n,n)", kFromAxes);
  declare(registry, "factor_gaussian", "cov(n,n), probability() -> shape(n,n), factor(n,n)",
          kFromGaussian);
  declare(registry, "gram", "factor(n,n) -> shape(n,n)", kShape);
  declare<2, 3>(registry, "axes", "ellipsoid.factor(n,n) -> semi_axes(n), rotation(n,n)", kAxes);
  declare(registry, "volume", "ellipsoid.factor(n,n) -> volume()", kVolume);
  declare(registry, "bounds", "ellipsoid.center(n), ellipsoid.factor(n,n) -> lower(n), upper(n)",
          kBounds);
  declare<2, 3>(registry, "contains",
                "ellipsoid.center(n), ellipsoid.factor(n,n), points(n) -> inside?()", kContains);
};

}  // namespace
}  // namespace ellipsa
