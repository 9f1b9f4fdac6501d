// Exact questions about ellipsoids, and exact images.
#include "sets/arguments.hpp"
#include "sets/cloud.hpp"
#include "sets/distance.hpp"
#include "sets/enclosing.hpp"
#include "sets/overlap.hpp"
#include "sets/sum.hpp"

namespace ellipsa {
namespace {

struct Intersects
    : Kernel<"intersects", "ellipsoid:Ellipsoid(n), other:Ellipsoid(n) -> meet?()", kEllipsoid> {
  using Unrolled = Sizes<2, 3>;
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto a = read_ellipsoid(items, in<"ellipsoid">, n);
      const auto b = read_ellipsoid(items, in<"other">, n);
      items.put_verdict(out<"meet">, intersects(a, b, items.live()));
    }
  }
};

struct Encloses
    : Kernel<"encloses", "ellipsoid:Ellipsoid(n), other:Ellipsoid(n) -> holds?()", kEllipsoid> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto outer = read_ellipsoid(items, in<"ellipsoid">, n);
      const auto [holds, converged] = encloses(outer, read_ellipsoid(items, in<"other">, n));
      items.fail(!converged, cause::kUnconverged);
      items.put_verdict(out<"holds">, holds);
    }
  }
};

/// Calls put(nearest) for each group.
template <class D, class Put>
void find_nearest(Items<Real<D>>& items, InValue<kEllipsoid> ellipsoid, In points, D n,
                  const Put& put) {
  Axes<D> axes = {Vector<D>(n, {}, 0.0), identity(n), true};
  while (items.next()) {
    const auto E = read_ellipsoid(items, ellipsoid, n);
    if (!items.repeats(ellipsoid / "factor")) axes = principal_axes(E.factor);
    const Nearest<D> found = nearest(E, axes, items.vector(points, n));
    items.fail(!is_finite(found.distance), cause::kOutOfRange);
    items.fail(!found.converged, cause::kUnconverged);
    put(found);
  }
}

struct Distance
    : Kernel<"distance", "ellipsoid:Ellipsoid(n), points(n) -> distance()", kEllipsoid> {
  static void run(auto& items, auto n) {
    find_nearest(items, in<"ellipsoid">, in<"points">, n,
                 [&](const auto& found) { items.put(out<"distance">, found.distance); });
  }
};

struct Project : Kernel<"project", "ellipsoid:Ellipsoid(n), points(n) -> nearest(n)", kEllipsoid> {
  static void run(auto& items, auto n) {
    find_nearest(items, in<"ellipsoid">, in<"points">, n,
                 [&](const auto& found) { items.put(out<"nearest">, found.point); });
  }
};

struct Support : Kernel<"support", "ellipsoid:Ellipsoid(n), direction(n) -> reach()", kEllipsoid> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto E = read_ellipsoid(items, in<"ellipsoid">, n);
      const auto reach = support(E, items.vector(in<"direction">, n));
      items.fail(!is_finite(reach), cause::kOutOfRange);
      items.put(out<"reach">, reach);
    }
  }
};

struct Transform
    : Kernel<"transform",
             "ellipsoid:Ellipsoid(n), matrix(m,n), offset(m|1)=0 -> image:Ellipsoid(m)",
             kEllipsoid> {
  static void run(auto& items, auto n) {
    const auto m = items.dimension(axis<'m'>);
    while (items.next()) {
      const auto E = read_ellipsoid(items, in<"ellipsoid">, n);
      const auto matrix = items.matrix(in<"matrix">, m, n);
      auto image = transform(E, matrix);
      image.center = image.center + items.vector(in<"offset">, m);
      items.fail(!all_finite(abs(matrix) * row_norms(E.factor)), cause::kOutOfRange);
      put_ellipsoid(items, out<"image">, image);
    }
  }
};

// A normal vector gives the direction within the plane of the ellipsoid, and a uniform number the
// radius.
struct Sample
    : Kernel<"sample", "ellipsoid:Ellipsoid(n), normal(n), uniform() -> point(n)", kEllipsoid> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto E = read_ellipsoid(items, in<"ellipsoid">, n);
      auto u = items.vector(in<"normal">, n);
      const auto rank = rank_of(E.factor);
      for (int i = 0; i < n; ++i) u[i] = select(rank > i, u[i], 0.0);
      const auto radius = exp(log(items.scalar(in<"uniform">)) / max(rank, 1.0));
      items.put(out<"point">, E.center + E.factor * (radius / max(norm(u), kTiny) * u));
    }
  }
};

struct Enclosing : Kernel<"enclosing", "points(K,n) -> ellipsoid:Ellipsoid(n)", kEllipsoid> {
  static constexpr char kLongAxis = 'K';

  template <class Item>
  static void run(Items<Item>& items, auto /*K*/) {
    if (kOnLanes<Item> || items.extent(axis<'n'>) > kLargestOnLanes)
      return enclose_each<Item>(items);
    enclose_each<Lanes>(items);
  }

  template <class T, class Item>
  static void enclose_each(Items<Item>& items) {
    const Runtime<Item> n = items.dimension(axis<'n'>);
    const Cloud<T, Item> cloud(items, in<"points">, items.extent(axis<'K'>), n);
    while (items.next()) {
      MaskOf<T> finite = true;
      cloud.scan([&](const auto& x) { finite = finite && all_finite(x); });
      if constexpr (std::is_same_v<T, Item>) {
        items.fail(!finite, cause::kNotFinite, in<"points">);
        const auto [E, converged] = enclose_points(cloud, items.live());
        put_ellipsoid(items, out<"ellipsoid">, E);
        items.fail(!converged, cause::kUnconverged);
      } else {
        items.fail(!all(finite), cause::kNotFinite, in<"points">);
        if (!items.live()) continue;
        const auto [in_lanes, converged] = enclose_points(cloud, true);
        Ellipsoid<Large> E = {Vector<Large>(n), Matrix<Large>(n, n)};
        for (int i = 0; i < n; ++i) E.center[i] = in_lanes.center[i][0];
        for (int i = 0; i < n * n; ++i) E.factor[i] = in_lanes.factor[i][0];
        put_ellipsoid(items, out<"ellipsoid">, E);
        items.fail(!all(converged), cause::kUnconverged);
      }
    }
  }
};

const Declarations<Intersects, Encloses, Distance, Project, Support, Transform, Sample, Enclosing>
    kDeclarations;

}  // namespace
}  // namespace ellipsa
