// Making truncated Gaussians: from a parent, from moments, and from other laws.
#include "sets/sum.hpp"
#include "truncated/arguments.hpp"
#include "truncated/matching.hpp"

namespace ellipsa {
namespace {

struct FromParent : Kernel<"truncated_from_parent",
                           "parent_mean(n), parent_cov(n,n), support:Ellipsoid(n)"
                           " -> law:TruncatedGaussian(n), law.parent_mean(n), law.parent_cov(n,n)",
                           kLaw, kEllipsoid> {
  using Unrolled = Sizes<2, 3>;
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    while (items.next()) {
      const Vector<D> mean = items.vector(in<"parent_mean">, n);
      const auto cov = read_semidefinite(items, in<"parent_cov">, n);
      const auto restricted =
          restrict_gaussian(read_ellipsoid(items, in<"support">, n), mean, cov.factor);
      items.fail(!restricted.in_plane,
                 "has no mass: the support is flat, and the parent does not lie in its plane");
      items.fail(!restricted.meets,
                 "has no mass: parent_cov is singular, and the parent's plane misses the support");
      items.fail(!restricted.in_range,
                 "has a parent that is too narrow, too wide or too far away for float64, "
                 "in units of the support");
      items.fail(restricted.unresolved, cause::kUnresolved);
      put_law(items, out<"law">, restricted.law);
      items.put(out<"law.parent_mean">, mean);
      items.put(out<"law.parent_cov">, cov.matrix);
    }
  }
};

/// The law on E whose log density is -a/2 times the squared gauge.
template <class D>
Law<D> radial_law(const Ellipsoid<D>& E, Real<D> a) {
  const D n = E.dim();
  Law<D> law = {E, Matrix<D>(n, n, 0.0), {Vector<D>(n), Vector<D>(n, {}, 0.0)}};
  for (int i = 0; i < n; ++i) {
    law.turn(i, i) = select(has_column(E.factor, i), 1.0, 0.0);
    law.ball.a[i] = select(has_column(E.factor, i), a, kInf);
  }
  return law;
}

struct Radial : Kernel<"truncated_radial",
                       "mean(n), parent_cov(n,n), k()"
                       " -> law:TruncatedGaussian(n), law.parent_cov(n,n), shape(n,n)",
                       kLaw> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    while (items.next()) {
      const Vector<D> mean = items.vector(in<"mean">, n);
      const auto cov = read_semidefinite(items, in<"parent_cov">, n);
      const Real<D> k = read_positive(items, in<"k">);
      put_law(items, out<"law">, radial_law<D>({mean, sqrt(k) * cov.factor}, k));
      items.put(out<"law.parent_cov">, cov.matrix);
      items.put(out<"shape">, k * cov.matrix);
    }
  }
};

struct Uniform : Kernel<"truncated_uniform", "support:Ellipsoid(n) -> law:TruncatedGaussian(n)",
                        kLaw, kEllipsoid> {
  static void run(auto& items, auto n) {
    while (items.next())
      put_law(items, out<"law">, radial_law(read_ellipsoid(items, in<"support">, n), 0.0));
  }
};

/// The law that has the moments of the parent of `start`, in the `active` lanes.
template <class D>
Law<D> matched(Items<Real<D>>& items, BallSum& sum, const Restricted<D>& start, Truth<D> active) {
  items.fail(active && !start.in_range, cause::kOutOfRange);
  Law<D> law = start.law;
  items.fail(active && !match_parent(sum, law, active && items.live()), cause::kUnconverged);
  return law;
}

struct FromMoments : Kernel<"truncated_from_moments",
                            "mean(n), cov(n,n), support:Ellipsoid(n) -> law:TruncatedGaussian(n)",
                            kLaw, kEllipsoid> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    BallSum sum;
    while (items.next()) {
      const Vector<D> mean = items.vector(in<"mean">, n);
      const Matrix<D> root = read_semidefinite(items, in<"cov">, n).factor;
      const Ellipsoid<D> support = read_ellipsoid(items, in<"support">, n);
      const auto [u, in_plane] = whiten_point(support, mean);
      items.fail(!(in_plane && dot(u, u) < 1.0),
                 "is not strictly inside the support, so no law on the support has that mean",
                 in<"mean">);
      const Restricted<D> start = restrict_gaussian(support, mean, root);
      items.fail(!start.in_plane, "spreads out of the flat support, so no law on it has that cov",
                 in<"cov">);
      items.fail(rank_of(root) < rank_of(support.factor),
                 "is singular, so no law with a density on the support has it", in<"cov">);
      items.fail(!(room_for_moments(start.law.ball) > 0.0) && start.in_range,
                 "is too large: no law on the support has these moments, since that needs "
                 "trace(inv(Q) @ (cov + outer(d, d))) < 1, for the support's shape matrix Q and "
                 "d = mean - center",
                 in<"cov">);
      put_law(items, out<"law">, matched(items, sum, start, true));
    }
  }
};

// Means and covariances add.
struct Add : Kernel<"truncated_sum",
                    "left:TruncatedGaussian(n), right:TruncatedGaussian(n), "
                    "support:Ellipsoid(n) -> law:TruncatedGaussian(n)",
                    kLaw, kEllipsoid> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    BallSum sum;
    while (items.next()) {
      const Gaussian<D> x = summarize(items, sum, read_law(items, in<"left">, n), true);
      const Gaussian<D> y = summarize(items, sum, read_law(items, in<"right">, n), true);
      const Ellipsoid<D> support = read_ellipsoid(items, in<"support">, n);
      const Matrix<D> root = standard_factor(join(x.root, y.root));
      put_law(items, out<"law">,
              matched(items, sum, restrict_gaussian(support, x.mean + y.mean, root), true));
    }
  }
};

// A map that loses no dimension keeps the law on the ball (Theorem 4 of Cozman and Krotkov). Any
// other leaves the family, but the moments and the support map exactly.
struct Transform : Kernel<"truncated_transform",
                          "law:TruncatedGaussian(n), matrix(m,n), offset(m|1)=0"
                          " -> law:TruncatedGaussian(m)",
                          kLaw> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const D m = items.dimension(axis<'m'>);
    BallSum sum;
    while (items.next()) {
      const Law<D> law = read_law(items, in<"law">, n);
      const Matrix<D> M = items.matrix(in<"matrix">, m, n);
      const Vector<D> offset = items.vector(in<"offset">, m);
      Ellipsoid<D> image = transform(law.carrier, M);
      image.center = image.center + offset;
      items.fail(!all_finite(image.center) || !all_finite(image.factor), cause::kOutOfRange);

      const Matrix<D> mapped = M * law.frame();
      Matrix<D> frame(m, m, 0.0);
      BallLaw<D> ball = {Vector<D>(m, {}, kInf), Vector<D>(m, {}, 0.0)};
      for (int j = 0; j < std::min<int>(n, m); ++j) {
        ball.a[j] = law.ball.a[j];
        ball.b[j] = law.ball.b[j];
        for (int i = 0; i < m; ++i) frame(i, j) = mapped(i, j);
      }
      Law<D> result = framed(image, frame, ball);
      const Truth<D> loses = rank_of(image.factor) != rank_of(law.carrier.factor);
      if (any(loses)) {
        const Gaussian<D> x = summarize(items, sum, law, loses);
        const Matrix<D> root = standard_factor(M * x.root, abs(M) * row_norms(x.root));
        const Restricted<D> start = restrict_gaussian(image, M * x.mean + offset, root);
        result = select(loses, matched(items, sum, start, loses), result);
      }
      put_law(items, out<"law">, result);
    }
  }
};

const Declarations<FromParent, Radial, Uniform, FromMoments, Add, Transform> kDeclarations;

}  // namespace
}  // namespace ellipsa
