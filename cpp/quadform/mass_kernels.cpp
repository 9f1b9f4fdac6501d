// A Gaussian and an ellipsoid: the mass of the one in the other, and the region of a given mass.
#include "quadform/gradient.hpp"
#include "quadform/probabilities.hpp"
#include "quadform/quantile.hpp"
#include "sets/arguments.hpp"

namespace ellipsa {
namespace {

struct Mass : Kernel<"gaussian_mass",
                     "ellipsoid:Ellipsoid(n), mean(n), cov(n,n), outside?, log?, "
                     "method{contour|laguerre} -> mass()",
                     kEllipsoid> {
  using Unrolled = Sizes<2, 3>;
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const Quantity tail =
        items.flag(option<"outside">) ? Quantity::kUpperTail : Quantity::kLowerTail;
    Probabilities masses(
        items, out<"mass">,
        {tail, items.flag(option<"log">), items.template choice<Method>(option<"method">)});
    std::vector<Term> terms;
    while (items.next()) {
      const auto E = read_ellipsoid(items, in<"ellipsoid">, n);
      const auto mean = items.vector(in<"mean">, n);
      const auto cov = read_semidefinite(items, in<"cov">, n);
      const Level level = mass_terms(E, mean, cov.factor, terms);
      items.fail(from_lanes<Real<D>>(!level.converged), cause::kOutOfRange);
      items.fail(from_lanes<Real<D>>(level.unresolved), cause::kUnresolved);
      masses.put(level.x, terms, to_lanes(items.live()));
    }
    masses.finish();
  }
};

/// M' G M, exactly symmetric.
template <class D>
Matrix<D> unwhitened(const Matrix<D>& M, const Matrix<D>& G) {
  const Matrix<D> half = Real<D>(0.5) * (transpose(M) * (G * M));
  return half + transpose(half);
}

struct Gradient : Kernel<"gaussian_mass_gradient",
                         "ellipsoid:Ellipsoid(n), mean(n), cov(n,n), outside?, log?"
                         " -> value(), mean(n), cov(n,n), shape_matrix(n,n)",
                         kEllipsoid> {
  using Unrolled = Sizes<2, 3>;
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    using T = Real<D>;
    const bool outside = items.flag(option<"outside">), log = items.flag(option<"log">);
    Tails tails = Tails::as_queued();
    GradientSum sum;
    std::vector<Term> terms;
    while (items.next()) {
      const auto E = read_ellipsoid(items, in<"ellipsoid">, n);
      items.fail(is_flat(E.factor), "is flat, so the mass in it has no gradient",
                 in<"ellipsoid.factor">);
      const auto mean = items.vector(in<"mean">, n);
      const auto root = read_semidefinite(items, in<"cov">, n).factor;
      const Whitening<D> whitening(E, root);
      auto turned =
          join(whitening.of_point(mean).coordinates, whitening.of(identity(n)).coordinates);
      const Matrix<D> spread = whitening.of(root).coordinates;
      items.fail(is_unresolved(columns(turned, 0, One{}), spread), cause::kUnresolved);
      const Level level = ball_terms(spread, turned, is_flat(root), terms);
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
      const Matrix<D> of_cov = unwhitened(to_scaled, factor * G.cov);
      const Matrix<D> of_shape = unwhitened(to_ball, factor * G.shape);
      items.fail(!(all_finite(of_mean) && all_finite(of_cov) && all_finite(of_shape)),
                 cause::kOutOfRange);
      items.put(out<"value">,
                from_lanes<T>(log ? tail.log_probability(outside) : tail.probability(outside)));
      items.put(out<"mean">, of_mean);
      items.put(out<"cov">, of_cov);
      items.put(out<"shape_matrix">, of_shape);
    }
  }
};

struct Region : Kernel<"factor_gaussian", "cov(n,n), probability() -> shape(n,n), factor(n,n)"> {
  /// A flat region is thick enough for what the rounding of doubles hides. Where more may be
  /// hidden, the covariance is rounded up.
  template <class D>
  static Semidefinite<D> read_cov(Items<Real<D>>& items, D n) {
    Matrix<D> Q = items.matrix(in<"cov">, n, n);
    const Judged<D> judged = judge_semidefinite(items, in<"cov">, Q);
    const double epsilon = items.epsilon(in<"cov">);
    const Truth<D> coarse = !(judged.defect <= square(flat_thickness(n))) || epsilon > kEps;
    if (!any(coarse)) return {judged.matrix(Q), judged.factor};
    const auto [factor, raised] = factor_rounded_up(Q, judged, epsilon);
    return {select(coarse && raised, gram(factor), judged.matrix(Q)),
            select(coarse, factor, judged.factor)};
  }

  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    using T = Real<D>;
    Tails tails;
    Outcome level{};
    Lanes last_p = kNaN, last_rank = kNaN;
    while (items.next()) {
      const auto cov = read_cov(items, n);
      const T p = read_below_one(items, in<"probability">), rank = rank_of(cov.factor);
      if (any(Lanes(p) != last_p || Lanes(rank) != last_rank)) {
        level = chi2_quantile(tails, p, false, rank, to_lanes(items.live()));
        last_p = select(to_lanes(items.live()), p, kNaN);
        last_rank = rank;
      }
      items.fail(from_lanes<T>(!level.converged), cause::kUnconverged);
      const Matrix<D> shape = from_lanes<T>(level.value) * cov.matrix;
      items.fail(!all_finite(shape), cause::kOutOfRange);
      items.put(out<"shape">, shape);
      items.put(out<"factor">, sqrt(from_lanes<T>(level.value)) * cov.factor);
    }
  }
};

const Declarations<Mass, Gradient, Region> kDeclarations;

}  // namespace
}  // namespace ellipsa
