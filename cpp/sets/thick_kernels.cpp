// Thick ellipsoids and their images. Option 0 of each kernel turns outward rounding on.
#include "sets/thick_arguments.hpp"

#include "sets/criteria.hpp"

namespace ellipsa {
namespace {

constexpr auto kMake = [](auto& items, auto n) {
  while (items.next()) {
    const auto E = read_thick(items, 0, n);
    items.fail(E.inner < 0.0, cause::kNegative, 2);
    items.fail(E.outer <= 0.0, cause::kNotPositive, 3);
    items.fail(E.inner > E.outer, "is greater than outer_radius", 2);
    put_thick(items, 0, E);
  }
};

// A Cholesky factor is exact for a shape that is off by (n + 2) 2^-53 s_i s_j. The `doubt` is what
// that can do to a radius. Where it is not small, a wider factor stands in, with no inner set.
constexpr auto kFromEllipsoid = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) {
    Matrix<D> F = items.matrix(0, n, n);
    const Vector<D> s = row_norms(F), size = abs(solve_lower(F, identity(n))) * s;
    const Real<D> doubt =
        select(is_flat(F), 0.0, items.option(0) * (n + 2) * kEps * dot(size, size));
    const Truth<D> thin = doubt > kLargestDefect;
    if (any(thin)) F = select(thin, widen_operand(F, s, margin_of(items, n)), F);
    items.put(0, F);
    items.put(1, select(thin, 0.0, 1.0));
    items.put(2, select(thin, 0.0, doubt));
  }
};

constexpr auto kEllipsoid = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) {
    const Matrix<D> F = items.entry(1) * items.unchecked(0, n, n);
    const Matrix<D> standard = standard_factor(F);
    const Matrix<D> factor = widen_operand(standard, row_norms(F), margin_of(items, n));
    // An item that failed earlier, or has no inner set, is no error here.
    const Truth<D> exists = all_finite(F) && items.entry(1) > 0.0;
    items.put(0, select(exists, factor, Matrix<D>(n, n, kNaN)));
  }
};

enum class Method { kNorm, kExact, kEigenvalue, kGershgorin };

constexpr int kMatrix = 4, kBase = 6;

/// The loop of both kernels. `stretch(mapping)` is the method.
template <class D, class Bound>
void map_each(Items<Real<D>>& items, D n, bool has_base, const Bound& stretch) {
  const double margin = margin_of(items, n);
  while (items.next()) {
    const Thick<D> E = read_thick(items, 0, n);
    const IntervalMatrix<D> A = {items.matrix(kMatrix, n, n), items.matrix(kMatrix + 1, n, n)};
    const Matrix<D> K = has_base ? items.matrix(kBase, n, n) : A.midpoint * E.factor;
    items.fail(!all_finite(K), cause::kOutOfRange);
    const Inverse<D> W = invert(K, margin);
    if (has_base) items.fail(!W.regular, "is singular, or too nearly so", kBase);
    items.fail(!W.regular,
               "has a midpoint that leaves the image flat, or too nearly so: give a regular base",
               kMatrix);
    const Stretch<D> range = stretch(Mapping<D>{A, E.factor, K, W, margin});
    put_thick(items, 0, image(E, A, Vector<D>(n, {}, 0.0), K, W, range, margin));
  }
}

constexpr auto kByNorm = []<class D>(Items<Real<D>>& items, D n) {
  map_each(items, n, false,
           [](const Mapping<D>& map) { return stretch_by_norm(map.W, map.A, map.G); });
};

// Option 1 is the method, and option 2 says whether a base is given.
constexpr auto kByAnyMethod = []<class D>(Items<Real<D>>& items, D n) {
  const auto method = static_cast<Method>(items.option(1));
  map_each(items, n, items.flag(2), [&](const Mapping<D>& map) {
    if (method == Method::kNorm) return stretch_by_norm(map);
    if (method == Method::kExact) {
      return stretch_by_vertices(map, [&] { return n < 4 || items.pulse(); });
    }
    const bool circles = method == Method::kGershgorin;
    const Stretch<D> range = circles ? stretch_by_circles(map) : stretch_by_eigenvalues(map);
    items.fail(!is_finite(range.most),
               circles ? "gets no bound from Gershgorin's criterion: use the default, method='norm'"
                       : "gets no bound from the eigenvalue criterion: use the default, "
                         "method='norm'",
               kMatrix);
    return range;
  });
};

const Declarations kDeclarations = [](Registry& registry) {
  constexpr const char* kTransform =
      "thick.center(n), thick.factor(n,n), thick.inner(), thick.outer(), matrix(n,n),"
      " matrix.radius(n,n), base(n,n) -> center(n), factor(n,n), inner(), outer()";
  declare(registry, "thick",
          "center(n), factor(n,n), inner_radius(), outer_radius()"
          " -> center(n), factor(n,n), inner(), outer()",
          kMake);
  declare(registry, "thick_from_ellipsoid",
          "ellipsoid.factor(n,n) -> factor(n,n), inner(), doubt()", kFromEllipsoid);
  declare(registry, "thick_to_ellipsoid", "thick.factor(n,n), thick.radius() -> factor(n,n)",
          kEllipsoid);
  declare<3>(registry, "thick_transform_by_norm", kTransform, kByNorm);
  declare(registry, "thick_transform", kTransform, kByAnyMethod);
};

}  // namespace
}  // namespace ellipsa
