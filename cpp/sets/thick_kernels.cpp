// Thick ellipsoids and their images.
#include "sets/criteria.hpp"
#include "sets/thick_arguments.hpp"

namespace ellipsa {
namespace {

struct Make
    : Kernel<"thick",
             "center(n), factor(n,n), inner_radius(), outer_radius() -> thick:ThickEllipsoid(n)",
             kThick> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    while (items.next()) {
      const Thick<D> E = {items.vector(in<"center">, n), items.matrix(in<"factor">, n, n),
                          read_nonnegative(items, in<"inner_radius">),
                          read_positive(items, in<"outer_radius">)};
      items.fail(E.inner > E.outer, "is greater than outer_radius", in<"inner_radius">);
      put_thick(items, out<"thick">, E);
    }
  }
};

// A Cholesky factor is exact for a shape that is off by (n + 2) 2^-53 s_i s_j. The `doubt` is what
// that can do to a radius. Where it is not small, a wider factor stands in, with no inner set.
struct FromEllipsoid
    : Kernel<"thick_from_ellipsoid", "factor(n,n) -> factor(n,n), inner(), outer(), doubt()"> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    while (items.next()) {
      Matrix<D> F = items.matrix(in<"factor">, n, n);
      const Vector<D> s = row_norms(F), size = abs(solve_lower(F, identity(n))) * s;
      const Real<D> doubt =
          select(is_flat(F), 0.0, items.margins() * (n + 2) * kEps * dot(size, size));
      const Truth<D> thin = doubt > kLargestDefect || may_hide_an_axis(F);
      if (any(thin)) F = select(thin, widen_operand(F, s, margin_of(items, n)), F);
      items.put(out<"factor">, F);
      items.put(out<"inner">, select(thin, 0.0, 1.0));
      items.put(out<"outer">, 1.0);
      items.put(out<"doubt">, select(thin, 0.0, doubt));
    }
  }
};

// The outer set is rounded outward, and the inner one to nearest.
struct ToEllipsoid
    : Kernel<"thick_to_ellipsoid", "thick:ThickEllipsoid(n), outer? -> factor(n,n)", kThick> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const bool outer = items.flag(option<"outer">);
    while (items.next()) {
      const Real<D> doubt = items.entry(in<"thick.doubt">);
      const Real<D> radius = outer ? items.entry(in<"thick.outer">) * (1.0 + doubt)
                                   : items.entry(in<"thick.inner">) * (1.0 - doubt);
      const Matrix<D> F = radius * items.unchecked(in<"thick.factor">, n, n);
      const Matrix<D> factor =
          widen_operand(standard_factor(F), row_norms(F), outer ? margin_of(items, n) : 0);
      // An item that failed earlier, or has no inner set, is no error here.
      const Truth<D> exists = all_finite(F) && radius > 0.0;
      items.put(out<"factor">, select(exists, factor, Matrix<D>(n, n, kNaN)));
    }
  }
};

constexpr Text kMapping =
    "thick:ThickEllipsoid(n), matrix(n,n), matrix_radius(n,n)=0, base(n,n)=0, "
    "method{norm|exact|eigenvalue|gershgorin} -> image:ThickEllipsoid(n)";
enum class Method { kNorm, kExact, kEigenvalue, kGershgorin };

struct Transform : Kernel<"thick_transform", kMapping, kThick> {
  /// The loop of both kernels. `stretch(mapping)` is the method.
  template <class D, class Bound>
  static void map_each(Items<Real<D>>& items, D n, bool has_base, const Bound& stretch) {
    const double margin = margin_of(items, n);
    while (items.next()) {
      const Thick<D> E = read_thick(items, in<"thick">, n);
      const IntervalMatrix<D> A = {items.matrix(in<"matrix">, n, n),
                                   items.matrix(in<"matrix_radius">, n, n)};
      const Matrix<D> K = has_base ? items.matrix(in<"base">, n, n) : A.midpoint * E.factor;
      items.fail(!all_finite(K), cause::kOutOfRange);
      const Inverse<D> W = invert(K, margin);
      if (has_base) items.fail(!W.regular, "is singular, or too nearly so", in<"base">);
      items.fail(!W.regular,
                 "has a midpoint that leaves the image flat, or too nearly so: give a regular base",
                 in<"matrix">);
      const Stretch<D> range = stretch(Mapping<D>{A, E.factor, K, W, margin});
      put_thick(items, out<"image">, image(E, A, Vector<D>(n, {}, 0.0), K, W, range, margin));
    }
  }

  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const auto method = items.template choice<Method>(option<"method">);
    map_each(items, n, items.has(in<"base">), [&](const Mapping<D>& map) {
      if (method == Method::kNorm) return stretch_by_norm(map);
      if (method == Method::kExact) {
        return stretch_by_vertices(map, [&] { return n < 4 || items.pulse(); });
      }
      const bool circles = method == Method::kGershgorin;
      const Stretch<D> range = circles ? stretch_by_circles(map) : stretch_by_eigenvalues(map);
      items.fail(!is_finite(range.most),
                 circles
                     ? "gets no bound from Gershgorin's criterion: use the default, method='norm'"
                     : "gets no bound from the eigenvalue criterion: use the default, "
                       "method='norm'",
                 in<"matrix">);
      return range;
    });
  }
};

// The default method without a base, which is worth unrolling.
struct TransformByNorm : Kernel<"thick_transform_by_norm", kMapping, kThick> {
  using Unrolled = Sizes<3>;
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    Transform::map_each(items, n, false,
                        [](const Mapping<D>& map) { return stretch_by_norm(map.W, map.A, map.G); });
  }
};

const Declarations<Make, FromEllipsoid, ToEllipsoid, Transform, TransformByNorm> kDeclarations;

}  // namespace
}  // namespace ellipsa
