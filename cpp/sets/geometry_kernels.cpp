// Exact questions about ellipsoids, and exact images.
#include "batch/declare.hpp"
#include "sets/distance.hpp"
#include "sets/enclosing.hpp"
#include "sets/overlap.hpp"
#include "sets/sum.hpp"

namespace ellipsa {
namespace {

constexpr auto kIntersects = [](auto& items, auto n) {
  while (items.next()) {
    const auto a = read_ellipsoid(items, 0, n), b = read_ellipsoid(items, 2, n);
    items.put_verdict(0, intersects(a, b, items.live()));
  }
};

constexpr auto kEncloses = [](auto& items, auto n) {
  while (items.next()) {
    const auto outer = read_ellipsoid(items, 0, n), inner = read_ellipsoid(items, 2, n);
    const auto [holds, converged] = encloses(outer, inner);
    items.fail(!converged, cause::kUnconverged);
    items.put_verdict(0, holds);
  }
};

template <bool WantsPoint>
constexpr auto kNearest = []<class D>(Items<Real<D>>& items, D n) {
  Axes<D> axes = {Vector<D>(n, {}, 0.0), identity(n), true};
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    if (!items.repeats(1)) axes = principal_axes(E.factor);
    const Nearest<D> found = nearest(E, axes, items.vector(2, n));
    items.fail(!is_finite(found.distance), cause::kOutOfRange);
    items.fail(!found.converged, cause::kUnconverged);
    if constexpr (WantsPoint) {
      items.put(0, found.point);
    } else {
      items.put(0, found.distance);
    }
  }
};

constexpr auto kSupport = [](auto& items, auto n) {
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    const auto reach = support(E, items.vector(2, n));
    items.fail(!is_finite(reach), cause::kOutOfRange);
    items.put(0, reach);
  }
};

constexpr auto kTransform = [](auto& items, auto n) {
  const auto m = dimension(items, 1);
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    const auto matrix = items.matrix(2, m, n);
    auto image = transform(E, matrix);
    image.center = image.center + items.vector(3, m);
    items.fail(!all_finite(abs(matrix) * row_norms(E.factor)), cause::kOutOfRange);
    put_ellipsoid(items, 0, image);
  }
};

// A normal vector gives the direction within the plane of the ellipsoid, and a uniform number the
// radius.
constexpr auto kSample = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    Vector<D> u = items.vector(2, n);
    const Real<D> rank = rank_of(E.factor);
    for (int i = 0; i < n; ++i) u[i] = select(rank > i, u[i], 0.0);
    const Real<D> radius = exp(log(items.scalar(3)) / max(rank, 1.0));
    items.put(0, E.center + E.factor * (radius / max(norm(u), kTiny) * u));
  }
};

constexpr auto kEnclosing = []<class T>(Items<T>& items, auto /*n*/) {
  const int count = items.extent(0), n = items.extent(1);
  Encloser<T> encloser(n, count);
  const auto read = [&](int j, auto& x) {
    for (int i = 0; i < n; ++i) x[i] = items.entry(0, j, i);
  };
  while (items.next()) {
    for (int j = 0; j < count; ++j) {
      for (int i = 0; i < n; ++i)
        items.fail(!is_finite(items.entry(0, j, i)), cause::kNotFinite, 0);
    }
    MaskOf<T> converged = false;
    const auto E = encloser.enclose(read, items.live(), [&] { return items.pulse(); }, converged);
    put_ellipsoid(items, 0, E);
    items.fail(!converged, cause::kUnconverged);
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare<2, 3>(
      registry, "intersects",
      "ellipsoid.center(n), ellipsoid.factor(n,n), other.center(n), other.factor(n,n) -> meet?()",
      kIntersects);
  declare(
      registry, "encloses",
      "ellipsoid.center(n), ellipsoid.factor(n,n), other.center(n), other.factor(n,n) -> holds?()",
      kEncloses);
  declare(registry, "distance",
          "ellipsoid.center(n), ellipsoid.factor(n,n), points(n) -> distance()", kNearest<false>);
  declare(registry, "project",
          "ellipsoid.center(n), ellipsoid.factor(n,n), points(n) -> nearest(n)", kNearest<true>);
  declare(registry, "support",
          "ellipsoid.center(n), ellipsoid.factor(n,n), direction(n) -> reach()", kSupport);
  declare(registry, "transform",
          "ellipsoid.center(n), ellipsoid.factor(n,n), matrix(m,n), offset(m|1) -> center(m), "
          "factor(m,m)",
          kTransform);
  declare(registry, "sample",
          "ellipsoid.center(n), ellipsoid.factor(n,n), normal(n), uniform() -> point(n)", kSample);
  declare(registry, "enclosing", "points(K,n) -> center(n), factor(n,n)", kEnclosing);
};

}  // namespace
}  // namespace ellipsa
