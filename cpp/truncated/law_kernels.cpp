// What can be asked of one truncated Gaussian.
#include "quadform/probabilities.hpp"
#include "sets/secular.hpp"
#include "truncated/arguments.hpp"
#include "truncated/draw.hpp"

namespace ellipsa {
namespace {

/// The mass of the parent, which must exist, in the support is P(Q <= 1) for these terms.
template <class D>
void parent_terms(Items<Real<D>>& items, const BallLaw<D>& ball, std::vector<Term>& terms) {
  terms.resize(ball.a.rows());
  for (int i = 0; i < ball.a.rows(); ++i) {
    const Real<D> w = 1.0 / ball.a[i], nc = ball.b[i] * w * ball.b[i];
    items.fail(!is_finite(w + nc), cause::kOutOfRange);
    terms[i] = {select(items.live(), w, 1.0), 1.0, select(items.live(), nc, 0.0)};
  }
}

struct Mass : Kernel<"truncated_mass",
                     "law:TruncatedGaussian(n), method{contour|laguerre} -> log_mass()", kLaw> {
  static void run(auto& items, auto n) {
    const auto method = items.template choice<Method>(option<"method">);
    Probabilities masses(items, out<"log_mass">, {Quantity::kLowerTail, true, method});
    std::vector<Term> terms;
    while (items.next()) {
      const auto ball = read_ball(items, in<"law">, n);
      items.fail(!has_parent(ball), kNoParent, in<"law.a">);
      parent_terms(items, ball, terms);
      masses.put(1.0, terms, to_lanes(items.live()));
    }
    masses.finish();
  }
};

template <class D>
BallMoments<D> series_moments(Items<Real<D>>& items, Tails& tails, const BallLaw<D>& ball) {
  using T = Real<D>;
  const D n = ball.a.rows();
  std::vector<Term> terms;
  parent_terms(items, ball, terms);
  const SeriesMoments series = laguerre_moments(tails, 1.0, terms, to_lanes(items.live()));
  items.fail(from_lanes<T>(!series.converged), cause::kSeriesRefused);
  const Vector<D> parent = entrywise(ball.a, [&](int i) { return ball.b[i] / ball.a[i]; });
  BallMoments<D> moments = {parent, Matrix<D>(n, n), true};
  for (int i = 0; i < n; ++i) {
    const T kept = from_lanes<T>(series.kept[i]);
    moments.mean[i] *= kept;
    for (int j = 0; j <= i; ++j) {
      moments.cov(i, j) = moments.cov(j, i) =
          parent[i] * parent[j] * from_lanes<T>(series.coupling[triangle(i) + j]);
    }
    moments.cov(i, i) += kept / ball.a[i];
  }
  return moments;
}

/// As "summary{contour|laguerre|parent}" lists them.
enum class Summary { kContour, kLaguerre, kParent };

// With `factored`, the standard factor takes the place of the covariance.
struct Summarize : Kernel<"truncated_summary",
                          "law:TruncatedGaussian(n), summary{contour|laguerre|parent}, "
                          "factored? -> mean(n), cov(n,n)",
                          kLaw> {
  using Unrolled = Sizes<3>;
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const auto wanted = items.template choice<Summary>(option<"summary">);
    BallSum sum;
    Tails tails;
    while (items.next()) {
      const Law<D> law = read_law(items, in<"law">, n);
      if (wanted != Summary::kContour) items.fail(!has_parent(law.ball), kNoParent, in<"law.a">);
      const Gaussian<D> gaussian = wanted == Summary::kContour ? summarize(items, sum, law, true)
                                   : wanted == Summary::kParent
                                       ? parent_of(law)
                                       : placed(law, series_moments(items, tails, law.ball));
      const Matrix<D> second =
          items.flag(option<"factored">) ? standard_factor(gaussian.root) : gram(gaussian.root);
      items.fail(!all_finite(gaussian.mean) || !all_finite(second), cause::kOutOfRange);
      items.put(out<"mean">, wanted == Summary::kParent
                                 ? gaussian.mean
                                 : settle_inside(law.carrier, gaussian.mean));
      items.put(out<"cov">, second);
    }
  }
};

struct Mode : Kernel<"truncated_mode", "law:TruncatedGaussian(n) -> mode(n)", kLaw> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto law = read_law(items, in<"law">, n);
      const auto optimum = maximize_on_ball(law.ball.a, law.ball.b);
      items.fail(!optimum.converged, cause::kUnconverged);
      items.put(out<"mode">, settle_inside(law.carrier, law.place(optimum.u)));
    }
  }
};

struct Entropy : Kernel<"truncated_entropy", "law:TruncatedGaussian(n) -> entropy()", kLaw> {
  static void run(auto& items, auto n) {
    BallSum sum;
    while (items.next()) {
      const auto law = read_law(items, in<"law">, n);
      const auto moments = ball_moments(sum, law.ball, Order::kEntropy, items.live());
      items.fail(!moments.converged, cause::kUnconverged);
      items.put(out<"entropy">, moments.entropy + log_stretch(law.carrier.factor));
    }
  }
};

constexpr Text kTilt = "tilt = s(), gap(), v(n), m(n), log_total(), log_stretch();";

// The next three kernels take what this one finds, so that a law with many points pays once.
struct FindTilt
    : Kernel<"truncated_tilt", "law:TruncatedGaussian(n), purpose{draws|integrals} -> tilt:tilt(n)",
             kLaw, kTilt> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const auto purpose = items.template choice<Purpose>(option<"purpose">);
    BallSum sum;
    while (items.next()) {
      const Law<D> law = read_law(items, in<"law">, n);
      const Tilt<D> at = tilt(law.ball, purpose);
      const Real<D> log_total =
          purpose == Purpose::kIntegrals ? log_normalizer(sum, at, items.live()) : 0.0;
      items.fail(!at.converged || is_nan(log_total), cause::kUnconverged);
      items.put(out<"tilt.s">, at.s);
      items.put(out<"tilt.gap">, at.gap);
      items.put(out<"tilt.v">, at.v);
      items.put(out<"tilt.m">, at.m);
      items.put(out<"tilt.log_total">, log_total);
      items.put(out<"tilt.log_stretch">, log_stretch(law.carrier.factor));
    }
  }
};

template <class D>
Tilt<D> read_tilt(Items<Real<D>>& items, InValue<kTilt> tilt, D n) {
  return {items.scalar(tilt / "s"), items.scalar(tilt / "gap"), items.vector(tilt / "v", n),
          items.vector(tilt / "m", n), true};
}

// NaN gives NaN.
struct Density
    : Kernel<"truncated_density", "law:TruncatedGaussian(n), tilt:tilt(n), x(n), log? -> density()",
             kLaw, kTilt> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    using T = Real<D>;
    while (items.next()) {
      const Law<D> law = read_law(items, in<"law">, n);
      const Tilt<D> at = read_tilt(items, in<"tilt">, n);
      const Vector<D> x = items.unchecked(in<"x">, n, One{});
      const auto [w, in_plane] = whiten_point(law.carrier, x);
      const Vector<D> offset = law.turn * w - at.m;
      T value = -(items.entry(in<"tilt.log_total">) + items.entry(in<"tilt.log_stretch">)),
        depth = at.gap;
      Truth<D> missing = false;
      for (int i = 0; i < n; ++i) {
        value -= select(law.ball.pinned(i), 0.0, 0.5 * offset[i] * (offset[i] / at.v[i]));
        depth = mul_add(-offset[i], mul_add(2.0, at.m[i], offset[i]), depth);
        missing = missing || is_nan(x[i]);
      }
      const Truth<D> inside = all_finite(x) && in_plane && dot(w, w) <= 1 + kBoundarySlack;
      value = select(inside, mul_add(-at.s, max(depth, 0.0), value), -kInf);
      items.put(out<"density">,
                select(missing, kNaN, items.flag(option<"log">) ? value : exp(value)));
    }
  }
};

// Theorem 2 of Cozman and Krotkov: a ratio of two normalizers, whose large parts cancel on paper.
struct Generating
    : Kernel<"truncated_mgf", "law:TruncatedGaussian(n), tilt:tilt(n), t(n), log? -> mgf()", kLaw,
             kTilt> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    using T = Real<D>;
    BallSum sum;
    while (items.next()) {
      const Law<D> law = read_law(items, in<"law">, n);
      const Tilt<D> at = read_tilt(items, in<"tilt">, n);
      const Vector<D> t = items.vector(in<"t">, n);
      const Vector<D> pull = law.turn * transposed_times(law.carrier.factor, t);
      items.fail(!all_finite(pull), cause::kOutOfRange);
      const Tilt<D> to = tilt(BallLaw<D>{law.ball.a, law.ball.b + pull}, Purpose::kIntegrals);
      const T log_total = log_normalizer(sum, to, items.live());
      items.fail(is_nan(log_total), cause::kUnconverged);
      const T value = dot(t, law.carrier.center) +
                      (to.s - at.s) * (1.0 - dot(at.m, scale_rows(to.v, law.ball.b))) +
                      dot(pull, scale_rows(to.v, law.ball.b + 0.5 * pull)) +
                      (log_total - items.entry(in<"tilt.log_total">));
      items.fail(is_nan(value), cause::kOutOfRange);
      items.put(out<"mgf">, items.flag(option<"log">) ? value : exp(value));
    }
  }
};

// Calls that were stored without `tangent` still give the numbers that they gave.
struct Draw
    : Kernel<"truncated_draw",
             "law:TruncatedGaussian(n), tilt:tilt(n), keys(2), tangent? -> draw(n)", kLaw, kTilt> {
  using Unrolled = Sizes<1, 2>;

  /// Draws the `open` lanes of u. False if the call is to end.
  template <class D>
  static bool draw(Items<Real<D>>& items, auto proposal, Truth<D> open, Vector<D>& u) {
    constexpr int kMostAttempts = 100'000'000, kAttemptsInPulse = 1024;
    Stream stream(items.entry(in<"keys">, 0), items.entry(in<"keys">, 1));
    for (int attempt = 1; attempt <= kMostAttempts && any(open); ++attempt) {
      open = open && !proposal.attempt(stream, open, u);
      if (attempt % kAttemptsInPulse == 0 && !items.pulse()) return false;
    }
    items.fail(open, cause::kUnconverged);
    return true;
  }

  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    while (items.next()) {
      const Law<D> law = read_law(items, in<"law">, n);
      const Tilt<D> at = read_tilt(items, in<"tilt">, n);
      Vector<D> u = at.m;
      Truth<D> open = items.live();
      if constexpr (std::is_same_v<D, One>) {
        const TangentProposal tangent(law.ball);
        const Mask served = open && tangent.serves() && items.flag(option<"tangent">);
        if (!draw<D>(items, tangent, served, u)) return;
        open = open && !served;
      }
      if (any(open) && !draw<D>(items, Proposal<D>(at), open, u)) return;
      items.put(out<"draw">, settle_inside(law.carrier, law.place(u)));
    }
  }
};

const Declarations<Mass, Summarize, Mode, Entropy, FindTilt, Density, Generating, Draw>
    kDeclarations;

}  // namespace
}  // namespace ellipsa
