// Outer bounds of sums and intersections. Option 0 of each kernel turns outward rounding on.
#include "batch/declare.hpp"
#include "sets/cut.hpp"
#include "sets/fusion.hpp"

namespace ellipsa {
namespace {

template <class D>
void put_narrowed(Items<Real<D>>& items, const Narrowed<D>& result) {
  put_ellipsoid(items, 0, result.ellipsoid);
  items.put_verdict(2, result.consistent);
  items.put_verdict(3, result.kept);
}

constexpr auto kSum = [](auto& items, auto n) {
  const auto criterion = static_cast<Criterion>(items.option(1));
  while (items.next()) {
    const auto a = read_ellipsoid(items, 0, n), b = read_ellipsoid(items, 2, n);
    put_ellipsoid(items, 0, outer_sum(a, b, criterion, margin_of(items, n)));
  }
};

constexpr auto kIntersection = [](auto& items, auto n) {
  const auto m = dimension(items, 1);
  while (items.next()) {
    const auto a = read_ellipsoid(items, 0, n), b = read_ellipsoid(items, 2, m);
    const auto H = items.matrix(4, m, n);
    items.fail(!all_finite(abs(H) * (abs(a.center) + row_norms(a.factor))), cause::kOutOfRange);
    put_narrowed(items, outer_intersection(a, H, b, margin_of(items, n)));
  }
};

// Options 1 and 2 say whether there is a lower and an upper plane.
constexpr auto kCut = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    const auto normal = items.vector(2, n);
    const Real<D> lower = items.flag(1) ? items.scalar(3) : -kInf;
    const Real<D> upper = items.flag(2) ? items.scalar(4) : kInf;
    Cutter<D> cutter(E, true, margin_of(items, n));
    cutter.cut(normal, lower, upper);
    items.fail(!cutter.in_range(), cause::kOutOfRange);
    put_narrowed(items, cutter.result());
  }
};

constexpr auto kStrips = []<class D>(Items<Real<D>>& items, D n) {
  const double margin = margin_of(items, n);
  while (items.next()) {
    const auto prior = read_ellipsoid(items, 0, n);
    Cutter<D> cutter(prior, items.flag(1), margin);
    for (int k = 0; k < items.extent(1); ++k) {
      if (k % 1024 == 1023 && !items.pulse()) return;
      const auto row = items.vector({2, k}, n);
      const Real<D> value = items.scalar({3, k}), bound = items.scalar({4, k});
      items.fail(bound < 0.0, cause::kNegative, 4);
      // Enough to round the two ends outward.
      const Real<D> width =
          select(bound > 0.0 && margin > 0, mul_add(2 * kEps, abs(value) + bound, bound), bound);
      cutter.cut(row, value - width, value + width);
    }
    items.fail(!cutter.in_range(), cause::kOutOfRange);
    put_narrowed(items, cutter.result());
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "outer_sum",
          "a.center(n), a.factor(n,n), b.center(n), b.factor(n,n) -> center(n), factor(n,n)", kSum);
  declare(registry, "outer_intersection",
          "a.center(n), a.factor(n,n), b.center(m), b.factor(m,m), matrix(m,n)"
          " -> center(n), factor(n,n), consistent?(), kept?()",
          kIntersection);
  declare(registry, "cut",
          "ellipsoid.center(n), ellipsoid.factor(n,n), normal(n), lower(), upper()"
          " -> center(n), factor(n,n), consistent?(), kept?()",
          kCut);
  declare<2, 3>(registry, "fogel_huang",
                "prior.center(n), prior.factor(n,n), rows(K,n), values(K), bounds(K|1)"
                " -> center(n), factor(n,n), consistent?(), kept?()",
                kStrips);
};

}  // namespace
}  // namespace ellipsa
