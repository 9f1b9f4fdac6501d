// What can be asked of one truncated Gaussian.
#include "quadform/probabilities.hpp"
#include "sets/secular.hpp"
#include "truncated/arguments.hpp"
#include "truncated/draw.hpp"

namespace ellipsa {
namespace {

/// The mass of the parent in the support is P(Q <= 1) for these terms.
template <class D>
void parent_terms(Items<Real<D>>& items, const BallLaw<D>& ball, std::vector<Term>& terms) {
  items.fail(!has_parent(ball), kNoParent, 0);
  terms.resize(ball.a.rows());
  for (int i = 0; i < ball.a.rows(); ++i) {
    const Real<D> w = 1.0 / ball.a[i], nc = ball.b[i] * w * ball.b[i];
    items.fail(!is_finite(w + nc), cause::kOutOfRange);
    terms[i] = {select(items.live(), w, 1.0), 1.0, select(items.live(), nc, 0.0)};
  }
}

constexpr auto kMass = [](auto& items, auto n) {
  Probabilities masses(items, Request::of(items));
  std::vector<Term> terms;
  while (items.next()) {
    parent_terms(items, read_ball(items, 0, n), terms);
    masses.put(1.0, terms, to_lanes(items.live()));
  }
  masses.finish();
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

/// Option 0 of kSummary.
enum class Summary { kContour, kLaguerre, kParent };

// Option 1 asks for the standard factor in place of the covariance.
constexpr auto kSummary = []<class D>(Items<Real<D>>& items, D n) {
  const auto wanted = static_cast<Summary>(items.option(0));
  BallSum sum;
  Tails tails;
  while (items.next()) {
    const Law<D> law = read_law(items, 0, n);
    if (wanted == Summary::kParent) items.fail(!has_parent(law.ball), kNoParent, 0);
    const Gaussian<D> gaussian = wanted == Summary::kContour ? summarize(items, sum, law, true)
                                 : wanted == Summary::kParent
                                     ? parent_of(law)
                                     : placed(law, series_moments(items, tails, law.ball));
    const Matrix<D> second = items.flag(1) ? standard_factor(gaussian.root) : gram(gaussian.root);
    items.fail(!all_finite(gaussian.mean) || !all_finite(second), cause::kOutOfRange);
    items.put(
        0, wanted == Summary::kParent ? gaussian.mean : settle_inside(law.carrier, gaussian.mean));
    items.put(1, second);
  }
};

constexpr auto kMode = [](auto& items, auto n) {
  while (items.next()) {
    const auto law = read_law(items, 0, n);
    const auto optimum = maximize_on_ball(law.ball.a, law.ball.b);
    items.fail(!optimum.converged, cause::kUnconverged);
    items.put(0, settle_inside(law.carrier, law.place(optimum.u)));
  }
};

constexpr auto kEntropy = [](auto& items, auto n) {
  BallSum sum;
  while (items.next()) {
    const auto law = read_law(items, 0, n);
    const auto moments = ball_moments(sum, law.ball, Order::kEntropy, items.live());
    items.fail(!moments.converged, cause::kUnconverged);
    items.put(0, moments.entropy + log_stretch(law.carrier.factor));
  }
};

// The next three kernels take what this one finds, so that a law with many points pays once.
constexpr auto kTilt = []<class D>(Items<Real<D>>& items, D n) {
  const auto purpose = static_cast<Purpose>(items.option(0));
  BallSum sum;
  while (items.next()) {
    const Law<D> law = read_law(items, 0, n);
    const Tilt<D> at = tilt(law.ball, purpose);
    const Real<D> log_total =
        purpose == Purpose::kIntegrals ? log_normalizer(sum, at, items.live()) : 0.0;
    items.fail(!at.converged || is_nan(log_total), cause::kUnconverged);
    items.put(0, at.s);
    items.put(1, at.gap);
    items.put(2, at.v);
    items.put(3, at.m);
    items.put(4, log_total);
    items.put(5, log_stretch(law.carrier.factor));
  }
};

#define ELLIPSA_TILTED \
  ELLIPSA_LAW("law", "n") ", law.s(), law.gap(), law.v(n), law.m(n), law.total(), law.stretch()"
constexpr int kLogTotal = 9, kLogStretch = 10, kArgument = 11;

template <class D>
Tilt<D> read_tilt(Items<Real<D>>& items, D n) {
  return {items.scalar(kArraysOfLaw), items.scalar(kArraysOfLaw + 1),
          items.vector(kArraysOfLaw + 2, n), items.vector(kArraysOfLaw + 3, n), true};
}

// In these two, option 0 asks for the logarithm, and NaN gives NaN.
constexpr auto kDensity = []<class D>(Items<Real<D>>& items, D n) {
  using T = Real<D>;
  while (items.next()) {
    const Law<D> law = read_law(items, 0, n);
    const Tilt<D> at = read_tilt(items, n);
    const Vector<D> x = items.unchecked(kArgument, n, One{});
    const auto [w, in_plane] = whiten_point(law.carrier, x);
    const Vector<D> offset = law.turn * w - at.m;
    T value = -(items.entry(kLogTotal) + items.entry(kLogStretch)), depth = at.gap;
    Truth<D> missing = false;
    for (int i = 0; i < n; ++i) {
      value -= select(law.ball.pinned(i), 0.0, 0.5 * offset[i] * (offset[i] / at.v[i]));
      depth = mul_add(-offset[i], mul_add(2.0, at.m[i], offset[i]), depth);
      missing = missing || is_nan(x[i]);
    }
    const Truth<D> inside = all_finite(x) && in_plane && dot(w, w) <= 1 + kBoundarySlack;
    value = select(inside, mul_add(-at.s, max(depth, 0.0), value), -kInf);
    items.put(0, select(missing, kNaN, items.flag(0) ? value : exp(value)));
  }
};

// Theorem 2 of Cozman and Krotkov: a ratio of two normalizers, whose large parts cancel on paper.
constexpr auto kGenerating = []<class D>(Items<Real<D>>& items, D n) {
  using T = Real<D>;
  BallSum sum;
  while (items.next()) {
    const Law<D> law = read_law(items, 0, n);
    const Tilt<D> at = read_tilt(items, n);
    const Vector<D> t = items.vector(kArgument, n);
    const Vector<D> pull = law.turn * transposed_times(law.carrier.factor, t);
    items.fail(!all_finite(pull), cause::kOutOfRange);
    const Tilt<D> to = tilt(BallLaw<D>{law.ball.a, law.ball.b + pull}, Purpose::kIntegrals);
    const T log_total = log_normalizer(sum, to, items.live());
    items.fail(is_nan(log_total), cause::kUnconverged);
    const T value = dot(t, law.carrier.center) +
                    (to.s - at.s) * (1.0 - dot(at.m, scale_rows(to.v, law.ball.b))) +
                    dot(pull, scale_rows(to.v, law.ball.b + 0.5 * pull)) +
                    (log_total - items.entry(kLogTotal));
    items.fail(is_nan(value), cause::kOutOfRange);
    items.put(0, items.flag(0) ? value : exp(value));
  }
};

constexpr auto kDraw = []<class D>(Items<Real<D>>& items, D n) {
  constexpr int kMostAttempts = 100'000'000, kAttemptsInPulse = 1024;
  while (items.next()) {
    const Law<D> law = read_law(items, 0, n);
    const Tilt<D> at = read_tilt(items, n);
    Stream stream(items.entry(kArgument, 0), items.entry(kArgument, 1));
    Proposal<D> proposal(at);
    Vector<D> u = at.m;
    Truth<D> open = items.live();
    for (int attempt = 1; attempt <= kMostAttempts && any(open); ++attempt) {
      open = open && !proposal.attempt(stream, open, u);
      if (attempt % kAttemptsInPulse == 0 && !items.pulse()) return;
    }
    items.fail(open, cause::kUnconverged);
    items.put(0, settle_inside(law.carrier, law.place(u)));
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "truncated_mass", "law(n), law.b(n) -> mass()", kMass);
  declare(registry, "truncated_summary", ELLIPSA_LAW("law", "n") " -> mean(n), cov(n,n)", kSummary);
  declare(registry, "truncated_mode", ELLIPSA_LAW("law", "n") " -> mode(n)", kMode);
  declare(registry, "truncated_entropy", ELLIPSA_LAW("law", "n") " -> entropy()", kEntropy);
  declare(registry, "truncated_tilt",
          ELLIPSA_LAW("law", "n") " -> s(), gap(), v(n), m(n), total(), stretch()", kTilt);
  declare(registry, "truncated_density", ELLIPSA_TILTED ", x(n) -> density()", kDensity);
  declare(registry, "truncated_mgf", ELLIPSA_TILTED ", t(n) -> mgf()", kGenerating);
  declare<2>(registry, "truncated_draw", ELLIPSA_TILTED ", keys(K) -> draw(n)", kDraw);
};

}  // namespace
}  // namespace ellipsa
