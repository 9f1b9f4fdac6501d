// Making truncated Gaussians: from a parent, from moments, and from other laws.
#include "sets/sum.hpp"
#include "truncated/arguments.hpp"
#include "truncated/matching.hpp"

namespace ellipsa {
namespace {

constexpr auto kFromParent = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) {
    const Vector<D> mean = items.vector(0, n);
    const auto cov = read_semidefinite(items, 1, n);
    const auto restricted = restrict_gaussian(read_ellipsoid(items, 2, n), mean, cov.factor);
    items.fail(!restricted.in_plane,
               "has no mass: the support is flat, and the parent does not lie in its plane");
    items.fail(!restricted.meets,
               "has no mass: parent_cov is singular, and the parent's plane misses the support");
    items.fail(!restricted.in_range,
               "has a parent that is too narrow, too wide or too far away for float64, "
               "in units of the support");
    put_law(items, restricted.law);
    items.put(5, mean);
    items.put(6, cov.matrix);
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

constexpr auto kRadial = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) {
    const Vector<D> mean = items.vector(0, n);
    const auto cov = read_semidefinite(items, 1, n);
    const Real<D> k = items.scalar(2);
    items.fail(k <= 0.0, cause::kNotPositive, 2);
    put_law(items, radial_law<D>({mean, sqrt(k) * cov.factor}, k));
    items.put(5, cov.matrix);
    items.put(6, k * cov.matrix);
  }
};

constexpr auto kUniform = [](auto& items, auto n) {
  while (items.next()) put_law(items, radial_law(read_ellipsoid(items, 0, n), 0.0));
};

/// The law that has the moments of the parent of `start`, in the `active` lanes.
template <class D>
Law<D> matched(Items<Real<D>>& items, BallSum& sum, const Restricted<D>& start, Truth<D> active) {
  items.fail(active && !start.in_range, cause::kOutOfRange);
  Law<D> law = start.law;
  items.fail(active && !match_parent(sum, law, active && items.live()), cause::kUnconverged);
  return law;
}

constexpr auto kFromMoments = []<class D>(Items<Real<D>>& items, D n) {
  BallSum sum;
  while (items.next()) {
    const Vector<D> mean = items.vector(0, n);
    const Matrix<D> root = read_semidefinite(items, 1, n).factor;
    const Ellipsoid<D> support = read_ellipsoid(items, 2, n);
    const auto [u, in_plane] = whiten_point(support, mean);
    items.fail(!(in_plane && dot(u, u) < 1.0),
               "is not strictly inside the support, so no law on the support has that mean", 0);
    const Restricted<D> start = restrict_gaussian(support, mean, root);
    items.fail(!start.in_plane, "spreads out of the flat support, so no law on it has that cov", 1);
    items.fail(rank_of(root) < rank_of(support.factor),
               "is singular, so no law with a density on the support has it", 1);
    items.fail(!(room_for_moments(start.law.ball) > 0.0) && start.in_range,
               "is too large: no law on the support has these moments, since that needs "
               "trace(inv(Q) @ (cov + outer(d, d))) < 1, for the support's shape matrix Q and "
               "d = mean - center",
               1);
    put_law(items, matched(items, sum, start, true));
  }
};

// Means and covariances add. The support comes as the last two inputs.
constexpr auto kSum = []<class D>(Items<Real<D>>& items, D n) {
  BallSum sum;
  while (items.next()) {
    const Gaussian<D> x = summarize(items, sum, read_law(items, 0, n), true);
    const Gaussian<D> y = summarize(items, sum, read_law(items, kArraysOfLaw, n), true);
    const Ellipsoid<D> support = read_ellipsoid(items, 2 * kArraysOfLaw, n);
    const Matrix<D> root = standard_factor(join(x.root, y.root));
    put_law(items, matched(items, sum, restrict_gaussian(support, x.mean + y.mean, root), true));
  }
};

// A map that loses no dimension keeps the law on the ball (Theorem 4 of Cozman and Krotkov). Any
// other leaves the family, but the moments and the support map exactly.
constexpr auto kTransform = []<class D>(Items<Real<D>>& items, D n) {
  const D m = dimension(items, 1);
  BallSum sum;
  while (items.next()) {
    const Law<D> law = read_law(items, 0, n);
    const Matrix<D> M = items.matrix(kArraysOfLaw, m, n);
    const Vector<D> offset = items.vector(kArraysOfLaw + 1, m);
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
    put_law(items, result);
  }
};

#define ELLIPSA_TO_LAW(n) " -> " ELLIPSA_LAW("law", n)

const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "truncated_from_parent",
          "parent_mean(n), parent_cov(n,n), support.center(n), support.factor(n,n)"  //
          ELLIPSA_TO_LAW("n") ", mean(n), cov(n,n)",
          kFromParent);
  declare(registry, "truncated_radial",
          "mean(n), parent_cov(n,n), k()" ELLIPSA_TO_LAW("n") ", cov(n,n), shape(n,n)", kRadial);
  declare(registry, "truncated_uniform",
          "support.center(n), support.factor(n,n)" ELLIPSA_TO_LAW("n"), kUniform);
  declare(registry, "truncated_from_moments",
          "mean(n), cov(n,n), support.center(n), support.factor(n,n)" ELLIPSA_TO_LAW("n"),
          kFromMoments);
  declare(registry, "truncated_sum",
          ELLIPSA_LAW("left", "n") ", " ELLIPSA_LAW("right", "n")  //
          ", support.center(n), support.factor(n,n)" ELLIPSA_TO_LAW("n"),
          kSum);
  declare(registry, "truncated_transform",
          ELLIPSA_LAW("law", "n") ", matrix(m,n), offset(m|1)" ELLIPSA_TO_LAW("m"), kTransform);
};

}  // namespace
}  // namespace ellipsa
