// Intersections and unions of thick ellipsoids.
#include "sets/dikin.hpp"
#include "sets/thick_arguments.hpp"

namespace ellipsa {
namespace {

// Without `inner_base` the result has the shape of the outer set.
struct Combine : Kernel<"thick_combine",
                        "thick:ThickEllipsoid(n), others:ThickEllipsoid(K,n)=0, "
                        "strips.rows(S,n)=0, strips.values(S)=0, strips.bounds(S)=0, "
                        "inner_base?, unite? -> result:ThickEllipsoid(n)",
                        kThick> {
  static constexpr char kLongAxis = 'S';

  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const double margin = margin_of(items, n);
    const Base base = items.flag(option<"inner_base">) ? Base::kInner : Base::kOuter;
    const bool unite = items.flag(option<"unite">);
    const int count = 1 + items.extent(axis<'K'>), strips = items.extent(axis<'S'>);
    const auto operand = [](int i) -> InValue<kThick> {
      if (i == 0) return in<"thick">;
      return {in<"others">, i - 1};
    };
    const auto outer_factor = [&](int i) {
      const Thick<D> E = read_thick(items, operand(i), n);
      return E.outer * E.factor;
    };
    Dikin<D> dikin(n, count, strips, margin);
    while (items.next()) {
      for (int i = 0; i < count; ++i) {
        const Thick<D> E = read_thick(items, operand(i), n);
        const Inverse<D> W = invert(E.factor, margin);
        items.fail(!W.regular, "is flat, or too nearly so: Dikin's method needs its inverse",
                   operand(i) / "factor");
        i == 0 ? dikin.start(E, W) : dikin.add(E, W);
      }
      for (int k = 0; k < strips; ++k) {
        if (k % 1024 == 1023 && !items.pulse()) return;
        const Vector<D> normal = items.vector({in<"strips.rows">, k}, n);
        const Real<D> value = items.scalar({in<"strips.values">, k});
        dikin.add(normal, value, items.scalar({in<"strips.bounds">, k}));
      }
      dikin.locate();
      const Combined<D> result = unite ? union_of(dikin, count, outer_factor, base, margin)
                                       : intersection(dikin, base, margin);
      items.fail(!result.has_base, unite ? "has no inner set: use the default, base='mean'"
                                         : "has no inner set: use the default, keep='outer'");
      items.fail(!result.resolved, "has a result too thin for float64 to bound");
      put_thick(items, out<"result">, result.thick);
    }
  }
};

const Declarations<Combine> kDeclarations;

}  // namespace
}  // namespace ellipsa
