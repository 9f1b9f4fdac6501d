// Outer bounds of sums and intersections.
#include "sets/arguments.hpp"
#include "sets/cut.hpp"
#include "sets/fusion.hpp"

namespace ellipsa {
namespace {

constexpr Text kNarrowed =
    Text("narrowed = ellipsoid:Ellipsoid(n), consistent?(), kept?();") + kEllipsoid;

template <class D>
void put_narrowed(Items<Real<D>>& items, OutValue<kNarrowed> to, const Narrowed<D>& result) {
  put_ellipsoid(items, OutValue<kEllipsoid>(to / "ellipsoid"), result.ellipsoid);
  items.put_verdict(to / "consistent", result.consistent);
  items.put_verdict(to / "kept", result.kept);
}

struct OuterSum
    : Kernel<"outer_sum",
             "a:Ellipsoid(n), b:Ellipsoid(n), criterion{volume|trace} -> sum:Ellipsoid(n)",
             kEllipsoid> {
  static void run(auto& items, auto n) {
    const auto criterion = items.template choice<Criterion>(option<"criterion">);
    while (items.next()) {
      const auto a = read_ellipsoid(items, in<"a">, n), b = read_ellipsoid(items, in<"b">, n);
      put_ellipsoid(items, out<"sum">, outer_sum(a, b, criterion, margin_of(items, n)));
    }
  }
};

struct OuterIntersection
    : Kernel<"outer_intersection",
             "a:Ellipsoid(n), b:Ellipsoid(m), matrix(m,n)=I -> result:narrowed(n)", kNarrowed> {
  static void run(auto& items, auto n) {
    const auto m = items.dimension(axis<'m'>);
    while (items.next()) {
      const auto a = read_ellipsoid(items, in<"a">, n);
      const auto b = read_ellipsoid(items, in<"b">, m);
      const auto H = items.matrix(in<"matrix">, m, n);
      items.fail(!all_finite(abs(H) * (abs(a.center) + row_norms(a.factor))), cause::kOutOfRange);
      put_narrowed(items, out<"result">,
                   outer_intersection(a, H, b, margin_of(items, std::max<int>(n, m))));
    }
  }
};

/// One side of a slab, which is `open` if it is absent or that very infinity.
template <class T>
T read_side(Items<T>& items, In input, double open) {
  const T side = items.has(input) ? items.entry(input) : open;
  items.fail(!is_finite(side) && side != open, cause::kNotFinite, input);
  return side;
}

struct Cut
    : Kernel<"cut", "ellipsoid:Ellipsoid(n), normal(n), lower()=0, upper()=0 -> result:narrowed(n)",
             kNarrowed> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto E = read_ellipsoid(items, in<"ellipsoid">, n);
      const auto normal = items.vector(in<"normal">, n);
      const auto lower = read_side(items, in<"lower">, -kInf);
      Cutter cutter(E, true, margin_of(items, n));
      cutter.cut(normal, lower, read_side(items, in<"upper">, kInf));
      items.fail(!cutter.in_range(), cause::kOutOfRange);
      put_narrowed(items, out<"result">, cutter.result());
    }
  }
};

struct FogelHuang
    : Kernel<
          "fogel_huang",
          "prior:Ellipsoid(n), rows(K,n), values(K), bounds(K|1), tighten? -> result:narrowed(n)",
          kNarrowed> {
  using Unrolled = Sizes<2, 3>;
  static void run(auto& items, auto n) {
    const double margin = margin_of(items, n);
    while (items.next()) {
      const auto prior = read_ellipsoid(items, in<"prior">, n);
      Cutter cutter(prior, items.flag(option<"tighten">), margin);
      for (int k = 0; k < items.extent(axis<'K'>); ++k) {
        if (k % 1024 == 1023 && !items.pulse()) return;
        const auto row = items.vector({in<"rows">, k}, n);
        const auto value = items.scalar({in<"values">, k});
        const auto bound = read_nonnegative(items, {in<"bounds">, k});
        // Enough to round the two ends outward.
        const auto width =
            select(bound > 0.0 && margin > 0, mul_add(2 * kEps, abs(value) + bound, bound), bound);
        cutter.cut(row, value - width, value + width);
      }
      items.fail(!cutter.in_range(), cause::kOutOfRange);
      put_narrowed(items, out<"result">, cutter.result());
    }
  }
};

const Declarations<OuterSum, OuterIntersection, Cut, FogelHuang> kDeclarations;

}  // namespace
}  // namespace ellipsa
