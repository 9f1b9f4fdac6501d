// A filter for x+ = A x + input + G w and z = H x + v, where w and v are truncated Gaussians.
//
// It carries a Gaussian and an ellipsoid that holds the state side by side, and reports the first
// truncated to the second. The ellipsoid never depends on the Gaussian, so the bound holds whatever
// the noises do within their supports. An envelope caps it in the directions that no sensor sees.
#pragma once

#include "sets/envelope.hpp"
#include "truncated/bayes.hpp"

namespace ellipsa {

enum class FilterMethod {
  /// The Gaussian takes the exact moments that it has given z and the bound on the noise.
  kConditioning,
  /// Cozman and Krotkov, section 4: Kalman's step on the parents and Fogel and Huang's on the sets.
  kCozman,
};

/// A Gaussian, with a standard factor as its root, and a set.
template <class D>
struct Belief {
  Gaussian<D> gaussian;
  Ellipsoid<D> support;
};

template <class D>
struct FilterModel {
  Matrix<D> A, G;
  Belief<D> process;  ///< the moments and the support of w
};

/// Some rows of z, whose error is independent of the others'.
template <class D>
struct Sensor {
  Matrix<D> H;
  Law<D> noise;
  Gaussian<D> summary;  ///< the moments of v, or for kCozman its parent
};

template <class D>
class TruncatedFilter {
 public:
  using T = Real<D>;

  TruncatedFilter(BallSum& sum, FilterMethod method, const FilterModel<D>& model,
                  const Belief<D>& start, const Envelope<D>& envelope, int rows)
      : sum_(sum),
        method_(method),
        model_(model),
        state_(start),
        envelope_(envelope),
        push_root_(model.G * model.process.gaussian.root),
        push_factor_(model.G * model.process.support.factor),
        push_size_(abs(model.G) * extent(model.process.support)),
        margin_(rounding_margin(std::max<int>({rows, model.A.cols(), model.G.cols()}))),
        push_shape_(outer_shape(push_factor_, margin_)) {}

  const Belief<D>& state() const { return state_; }
  const Envelope<D>& envelope() const { return envelope_; }
  /// Both stay false in a lane once a step has failed there.
  Truth<D> converged() const { return converged_; }
  Truth<D> in_range() const { return in_range_; }

  /// `input_size` bounds the sums of absolute values that made up `input`.
  [[gnu::noinline]] void predict(const Vector<D>& input, const Vector<D>& input_size,
                                 Truth<D> active) {
    const Matrix<D>& A = model_.A;
    const Matrix<D>& G = model_.G;
    auto& [mean, root] = state_.gaussian;
    const Truth<D> noisy = max_abs(push_factor_) > 0.0;
    if (method_ == FilterMethod::kCozman && any(noisy)) {
      // The paper's sum takes the moments of the summands as the parent of the result.
      const Gaussian<D> moments = estimate(active && noisy);
      mean = select(noisy, moments.mean, mean);
      root = select(noisy, moments.root, root);
    }
    mean = A * mean + input + G * model_.process.gaussian.mean;
    root = standard_factor(join(A * root, push_root_));
    keep_from_underflow(root);

    auto& [center, factor] = state_.support;
    const Vector<D> slack = margin_ * (abs(A) * extent(state_.support) + input_size + push_size_);
    const bool capped = method_ != FilterMethod::kCozman;
    if (const Truth<D> spent = envelope_.spent(); capped && any(spent)) {
      envelope_.restart(spent, center, outer_shape(factor, margin_));
    }
    const Vector<D> from = center, zeros(A.rows(), {}, 0.0);
    center = A * center + input + G * model_.process.support.center;
    factor = A * factor;
    if (any(noisy)) {
      factor = select(noisy, outer_sum(factor, push_factor_, zeros, Criterion::kVolume), factor);
    }
    // A stable system with no noise shrinks for ever, and the margins know nothing of underflow.
    const Vector<D> floored = entrywise(
        slack, [&](int i) { return select(slack[i] > 0.0, slack[i] + kLeastSlack, 0.0); });
    factor = widen(factor, row_norms(factor), floored, margin_);
    in_range_ = in_range_ && all_finite(slack) && is_finite(dot(factor, factor));
    if (!capped) {
      envelope_.count = 0.0;  // it no longer holds the state, and starts again if it is needed
      return;
    }
    envelope_.predict({A, from, center, {zeros, floored, &push_shape_}}, margin_);
    cap();
  }

  /// A NaN in z is a row that was not measured. Where z is not consistent, nothing changes.
  [[gnu::noinline]] Truth<D> update(const Sensor<D>& sensor, const Vector<D>& measurement,
                                    Truth<D> active) {
    const Vector<D> seen =
        entrywise(measurement, [&](int i) { return select(is_nan(measurement[i]), 0.0, 1.0); });
    const Vector<D> z =
        entrywise(seen, [&](int i) { return select(seen[i] > 0.0, measurement[i], 0.0); });
    const Ellipsoid<D>& bound = sensor.noise.carrier;
    Constraint<D> constraint = {scale_rows(seen, sensor.H),
                                {scale_rows(seen, z - bound.center), bound.factor},
                                dot(seen, seen)};
    if (!any(constraint.count > 0.0)) return true;
    const Truth<D> partial = constraint.count < static_cast<double>(z.rows());
    if (any(partial)) {
      const Matrix<D> shadow = standard_factor(scale_rows(seen, bound.factor));
      constraint.allowed.factor = select(partial, shadow, bound.factor);
    }
    in_range_ = in_range_ && all_finite(abs(constraint.H) * extent(state_.support));
    const Narrowed<D> narrowed = method_ == FilterMethod::kCozman
                                     ? cut_with_cube(state_.support, constraint, false, margin_)
                                     : narrow(state_.support, constraint, margin_);
    state_.support = narrowed.ellipsoid;
    const Vector<D> bounds = row_norms(bound.factor);
    for (int i = 0; i < z.rows(); ++i) {
      const Vector<D> h =
          entrywise(state_.support.center, [&](int j) { return constraint.H(i, j); });
      const T value = constraint.allowed.center[i];
      envelope_.update(h, value, mul_add(margin_, abs(value) + bounds[i], bounds[i]),
                       narrowed.consistent && seen[i] > 0.0, margin_);
    }
    condition(sensor, z, seen, constraint.H,
              active && narrowed.consistent && constraint.count > 0.0);
    return narrowed.consistent;
  }

  /// The moments of the Gaussian truncated to the support.
  [[gnu::noinline]] Gaussian<D> estimate(Truth<D> active) {
    const auto& [mean, root] = state_.gaussian;
    const Restricted<D> restricted = restrict_gaussian(state_.support, mean, root, kLeastDeviation);
    in_range_ = in_range_ && (restricted.in_range || !active);
    return placed(restricted.law, moments_of(restricted.law.ball, active));
  }

 private:
  static constexpr double kLeastSlack = 1e-290, kLeastDeviation = 1e-100;
  /// A Gaussian blur of the noise, as a part of its deviation. It gives redundant sensors and a
  /// singular covariance a regular innovation, at the price of 1e-14 of the noise's variance.
  static constexpr double kBlur = 1e-7;
  /// With 0.75, and without the restart, the filter still locks on a slow encoder.
  static constexpr double kFirmCut = 0.8;
  /// A firm cut that moves the Gaussian by this many deviations shows that it had lost the state.
  static constexpr double kLostBeyond = 5;

  /// An exact sensor shrinks a deviation by the same factor at every step.
  static void keep_from_underflow(Matrix<D>& root) {
    constexpr double kFloor = 1e-140;
    const Vector<D> deviation = row_norms(root);
    const Vector<D> added = entrywise(deviation, [&](int i) {
      return select(deviation[i] > 0.0 && deviation[i] < kFloor, kFloor, 0.0);
    });
    const Truth<D> low = max_abs(added) > 0.0;
    if (any(low)) root = select(low, thickened(root, added), root);
  }

  /// Cuts back each coordinate in which the support has far outgrown the envelope.
  [[gnu::noinline]] void cap() {
    const D n = model_.A.rows();
    const Vector<D> reach = envelope_.reach(), widths = row_norms(state_.support.factor);
    const auto wide = [&](int i) { return widths[i] > Envelope<D>::tolerance(n) * reach[i]; };
    Truth<D> active = false;
    for (int i = 0; i < n; ++i) active = active || wide(i);
    if (!any(active)) return;
    active = active && envelope_.usable();
    const Box<D> box = hull(envelope_.center, reach, margin_);
    Cutter<D> cutter(state_.support, true, margin_);
    for (int i = 0; i < n; ++i) {
      const Vector<D> axis = entrywise(reach, [&](int j) { return T(i == j ? 1.0 : 0.0); });
      cutter.cut(axis, box.lower[i], box.upper[i], active && wide(i));
    }
    const Narrowed<D> narrowed = cutter.result();
    state_.support = narrowed.ellipsoid;
    // The two can part only after data that contradict the model. The envelope then starts again.
    envelope_.count = select(narrowed.consistent, envelope_.count, 0.0);
  }

  BallMoments<D> moments_of(const BallLaw<D>& ball, Truth<D> active) {
    BallMoments<D> moments = ball_moments(sum_, ball, Order::kCov, active);
    converged_ = converged_ && (moments.converged || !active);
    // Zeros in an idle lane would send the whole group the slow way of singular matrices.
    if (!all(active)) moments.cov = select(active, moments.cov, identity(ball.a.rows()));
    return moments;
  }

  /// With x = mean + root xi, the measurement fixes only eta = O xi, for some orthonormal rows O.
  /// The Gaussian keeps the rest of xi, and takes the moments that eta has given z.
  void condition(const Sensor<D>& sensor, const Vector<D>& z, const Vector<D>& seen,
                 const Matrix<D>& H, Truth<D> active) {
    if (!any(active)) return;
    const D n = H.cols(), m = H.rows();
    auto& [mean, root] = state_.gaussian;
    const bool kalman = method_ == FilterMethod::kCozman;
    const Gaussian<D>& summary = sensor.summary;
    const Vector<D> rounding = abs(z) + abs(H) * (abs(mean) + row_norms(root));
    Matrix<D> blur = scale_rows(kBlur * row_norms(summary.root) + 4 * kEps * rounding, identity(m));
    if (kalman) blur = triangularize(join(summary.root, blur));
    const SquareRoot split(join(H * root, scale_rows(seen, blur)));

    const Vector<D>& expected = kalman ? summary.mean : sensor.noise.carrier.center;
    Gaussian<D> eta = {solve_lower(split.L, scale_rows(seen, z - expected - H * mean)),
                       Matrix<D>(m, m, 0.0)};
    Truth<D> lost = false;
    if (!kalman) {
      const Cut cut = given_bound(sensor.noise, eta.mean, split.L, seen, active);
      eta = cut.eta;
      lost = active && !cut.gentle && norm(eta.mean) > kLostBeyond + std::sqrt(int{m});
    }

    auto rest = join(root, Matrix<D>(n, m, 0.0));
    const Matrix<D> gain = split.project_out(rest);
    mean = select(active, mean + gain * eta.mean, mean);
    root = select(active, standard_factor(join(rest, gain * eta.root)), root);
    if (!any(lost)) return;
    // Start again from the moments of a uniform law on the support.
    mean = select(lost, state_.support.center, mean);
    root = select(lost, 1 / std::sqrt(n + 2) * state_.support.factor, root);
  }

  struct Cut {
    Gaussian<D> eta;
    Truth<D> gentle;
  };

  /// eta = e - B u for the noise's own coordinates u. Its standard normal prior times the density
  /// of the noise is again a law on the ball of u. That needs no marginal of the noise, so it is
  /// exact for a partly missing measurement too.
  Cut given_bound(const Law<D>& noise, const Vector<D>& e, const Matrix<D>& L,
                  const Vector<D>& seen, Truth<D> active) {
    const D m = e.rows();
    const Vector<D> zeros(m, {}, 0.0), ones(m, {}, 1.0);
    const Matrix<D> minus_B = -1.0 * solve_lower(L, scale_rows(seen, noise.carrier.factor));
    auto [law, in_range] =
        multiply(noise.carrier, {{ones, zeros}, e, minus_B}, {noise.ball, zeros, noise.turn});
    in_range_ = in_range_ && (in_range || !active);
    law.carrier = {e, minus_B};
    BallMoments<D> moments = moments_of(law.ball, active);
    const Truth<D> gentle = distrust_gentle_cut(law.ball, moments.cov);
    return {placed(law, moments), gentle};
  }

  /// The true posterior has hard edges, and the Gaussian has tails beyond them. A bound that
  /// advances slowly cuts those tails again at each reading, and would take variance for it until
  /// none is left. So of a cut that removes a small share s of the variance, only the part
  /// s/kFirmCut is believed. Returns where the cut was that gentle.
  static Truth<D> distrust_gentle_cut(const BallLaw<D>& ball, Matrix<D>& cov) {
    T share = 0.0;
    for (int i = 0; i < cov.rows(); ++i) {
      share += select(ball.pinned(i), 0.0, 1.0 - ball.a[i] * cov(i, i));
    }
    const Truth<D> gentle = share < kFirmCut && has_parent(ball);
    const T believed = select(gentle, max(share, 0.0) / kFirmCut, 1.0);
    cov = believed * cov;
    for (int i = 0; i < cov.rows(); ++i) {
      cov(i, i) += select(gentle, (1.0 - believed) / ball.a[i], 0.0);
    }
    return gentle;
  }

  BallSum& sum_;
  FilterMethod method_;
  const FilterModel<D>& model_;
  Belief<D> state_;
  Envelope<D> envelope_;
  Matrix<D> push_root_, push_factor_;  // of G w
  Vector<D> push_size_;
  double margin_;
  Matrix<D> push_shape_;
  Truth<D> converged_ = true, in_range_ = true;
};

}  // namespace ellipsa
