#include "batch/declare.hpp"
#include "quadform/gradient.hpp"
#include "quadform/probabilities.hpp"

namespace ellipsa {
namespace {

constexpr auto kMass = []<class D>(Items<Real<D>>& items, D n) {
  Probabilities masses(items, Request::of(items));
  std::vector<Term> terms;
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    const auto mean = items.vector(2, n);
    const auto cov = read_semidefinite(items, 3, n);
    const Level level = mass_terms(E, mean, cov.factor, terms);
    items.fail(from_lanes<Real<D>>(!level.converged), cause::kOutOfRange);
    masses.put(level.x, terms, to_lanes(items.live()));
  }
  masses.finish();
};

/// M' G M, exactly symmetric.
template <class D>
Matrix<D> pull_back(const Matrix<D>& M, const Matrix<D>& G) {
  const Matrix<D> half = Real<D>(0.5) * (transpose(M) * (G * M));
  return half + transpose(half);
}

constexpr auto kGradient = []<class D>(Items<Real<D>>& items, D n) {
  using T = Real<D>;
  const bool outside = items.flag(0), log = items.flag(1);
  Tails tails;
  GradientSum sum;
  std::vector<Term> terms;
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    items.fail(is_flat(E.factor), "is flat, so the mass in it has no gradient", 1);
    const auto mean = items.vector(2, n);
    const auto root = read_semidefinite(items, 3, n).factor;
    const Whitening<D> whitening(E, root);
    auto turned = join(whitening.of_point(mean).coordinates, whitening.of(identity(n)).coordinates);
    const Level level = ball_terms(whitening.of(root).coordinates, turned, is_flat(root), terms);
    items.fail(from_lanes<T>(!level.converged), cause::kOutOfRange);

    const Mask live = to_lanes(items.live());
    const Tail tail = tails.at(level.x, terms, live);
    const auto G = ball_gradient(sum, level, terms, columns(turned, 0, One{}), live);
    items.fail(from_lanes<T>(!(tail.converged && G.converged)), cause::kUnconverged);
    const T factor =
        from_lanes<T>(select(G.varies, gradient_factor(tail, G.upper, outside, log), 0.0));
    const Matrix<D> to_ball = columns(turned, 1, n);
    const Matrix<D> to_scaled = from_lanes<T>(select(G.varies, level.unit, 0.0)) * to_ball;
    const Vector<D> of_mean = transposed_times(to_scaled, factor * G.mean);
    const Matrix<D> of_cov = pull_back(to_scaled, factor * G.cov);
    const Matrix<D> of_shape = pull_back(to_ball, factor * G.shape);
    items.fail(!(all_finite(of_mean) && all_finite(of_cov) && all_finite(of_shape)),
               cause::kOutOfRange);
    items.put(0, from_lanes<T>(log ? tail.log_probability(outside) : tail.probability(outside)));
    items.put(1, of_mean);
    items.put(2, of_cov);
    items.put(3, of_shape);
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare<2, 3>(registry, "gaussian_mass",
                "ellipsoid.center(n), ellipsoid.factor(n,n), mean(n), cov(n,n) -> mass()", kMass);
  declare<2, 3>(registry, "gaussian_mass_gradient",
                "ellipsoid.center(n), ellipsoid.factor(n,n), mean(n), cov(n,n) -> value(), "
                "mean(n), cov(n,n), shape_matrix(n,n)",
                kGradient);
};

}  // namespace
}  // namespace ellipsa
