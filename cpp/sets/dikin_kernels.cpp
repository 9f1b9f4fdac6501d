// Intersections and unions of thick ellipsoids.
#include "sets/dikin.hpp"

#include "sets/thick_arguments.hpp"

namespace ellipsa {
namespace {

constexpr int kOthers = 4, kStrips = 8;

// The options: outward rounding, the base, and whether it is a union.
constexpr auto kCombine = []<class D>(Items<Real<D>>& items, D n) {
  const double margin = margin_of(items, n);
  const auto base = static_cast<Base>(items.option(1));
  const bool is_union = items.flag(2);
  const int count = 1 + items.extent(1), strips = items.extent(2);
  const auto place = [](int i) { return i == 0 ? Slice(0) : Slice(kOthers, i - 1); };
  const auto outer_factor = [&](int i) {
    const Thick<D> E = read_thick(items, place(i), n);
    return E.outer * E.factor;
  };
  Dikin<D> dikin(n, count, strips, margin);
  while (items.next()) {
    for (int i = 0; i < count; ++i) {
      const Thick<D> E = read_thick(items, place(i), n);
      const Inverse<D> W = invert(E.factor, margin);
      items.fail(!W.regular, "is flat, or too nearly so: Dikin's method needs its inverse",
                 place(i).index + 1);
      i == 0 ? dikin.start(E, W) : dikin.add(E, W);
    }
    for (int k = 0; k < strips; ++k) {
      const Vector<D> normal = items.vector({kStrips, k}, n);
      dikin.add(normal, items.scalar({kStrips + 1, k}), items.scalar({kStrips + 2, k}));
    }
    dikin.locate();
    const Combined<D> result = is_union ? union_of(dikin, count, outer_factor, base, margin)
                                        : intersection(dikin, base, margin);
    items.fail(!result.has_base, is_union ? "has no inner set: use the default, base='mean'"
                                          : "has no inner set: use the default, keep='outer'");
    items.fail(!result.resolved, "has a result too thin for float64 to bound");
    put_thick(items, 0, result.thick);
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "thick_combine",
          "thick.center(n), thick.factor(n,n), thick.inner(), thick.outer(), others.center(K,n),"
          " others.factor(K,n,n), others.inner(K), others.outer(K), strips.rows(S,n),"
          " strips.values(S), strips.bounds(S) -> center(n), factor(n,n), inner(), outer()",
          kCombine);
};

}  // namespace
}  // namespace ellipsa
