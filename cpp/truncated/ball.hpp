// Moments of a law on the unit ball, from the node sum that gives every probability.
//
// The indicator of the ball is the integral of exp(s (1 - |u|^2))/s along a path in the complex
// plane. At each node s of that path u is formally Gaussian, with the m(s) and v(s) of tilt.hpp, so
// any moment is the Gaussian formula averaged over the nodes. <x> stands for that average.
#pragma once

#include <span>

#include "quadform/hyperbola.hpp"
#include "truncated/tilt.hpp"

namespace ellipsa {

inline double lane_of(Lanes x, int lane) { return x[lane]; }
inline double lane_of(double x, int /*lane*/) { return x; }
inline void set_lane(Lanes& x, int lane, double value) { x.set(lane, value); }
inline void set_lane(double& x, int /*lane*/, double value) { x = value; }

/// Holds the work space, so that one object serves a thread's whole batch without allocating.
class BallSum final : Sampler {
 public:
  /// A quantity at every node.
  using Values = std::span<const Complex>;

  template <class D>
  void lay(const Tilt<D>& at) {
    v_.assign(at.v.data(), at.v.data() + at.v.size());
    m_.assign(at.m.data(), at.m.data() + at.m.size());
    lay(at.s, at.gap);
  }

  /// The mean of exp(-s (1 - |u|^2)) [|u| <= 1] under the tilted Gaussian of one lane, or NaN if
  /// the sum failed. What follows is then about that lane.
  double integrate(int lane);
  /// Forms `shift` and `cov`.
  void take_mean_and_cov();
  /// The same, and `offsets` and `variances`.
  void take_moments();

  /// E u_i - m_i.
  double shift(int i) const { return shift_[i]; }
  double cov(int i, int j) const { return cov_[i * v_.size() + j]; }
  /// s E(1 - |u|^2).
  double depth() const;

  Values weights() const { return {weights_.data(), count_}; }
  /// m_i(s) - E u_i.
  Values offsets(int i) const { return {&offsets_[i * count_], count_}; }
  Values variances(int i) const { return {&variances_[i * count_], count_}; }

 private:
  void lay(Lanes s, Lanes gap);
  void take(Samples& samples) override;
  template <int N>
  void take_two_moments();
  Complex pole_at(std::size_t node) const;
  std::vector<double> pull_by_parts() const;
  void mend_thin_direction();

  Crossing crossing_;
  Hyperbola path_;
  Lanes s_;
  std::vector<Lanes> v_, m_;
  int lane_ = 0;
  std::size_t count_ = 0;  // of the registers of nodes in use
  std::vector<Complex> t_, weights_, offsets_, variances_, weighted_;
  std::vector<double> shift_, cov_;
};

/// Re sum x y. With the weights in either factor, that is an average over the nodes.
inline double real_product(BallSum::Values x, BallSum::Values y) {
  Lanes plus = 0.0, minus = 0.0;
  for (std::size_t k = 0; k < x.size(); ++k) {
    plus = mul_add(x[k].re, y[k].re, plus);
    minus = mul_add(x[k].im, y[k].im, minus);
  }
  return sum_lanes(plus - minus).total();
}

/// The log density is -sum (u - m)^2/(2 v) - s (1 - |u|^2) less this. NaN where the sum failed.
template <class D>
Real<D> log_normalizer(BallSum& sum, const Tilt<D>& at, Truth<D> active) {
  Real<D> share = kNaN;
  sum.lay(at);
  for_each_lane(to_lanes(active && at.converged),
                [&](int lane) { set_lane(share, lane, sum.integrate(lane)); });
  return log(share) + log_gaussian_integral(at.v);
}

template <class D>
struct BallMoments {
  Vector<D> mean;
  Matrix<D> cov;
  Truth<D> converged;
  Real<D> entropy = 0.0;
};

enum class Order { kCov, kEntropy };

/// Everything up to `order`. The rest is zero, as is all in a lane that is not `active`.
template <class D>
[[gnu::noinline]] BallMoments<D> ball_moments(BallSum& sum, const BallLaw<D>& law, Order order,
                                              Truth<D> active) {
  using T = Real<D>;
  const D n = law.a.rows();
  const Tilt<D> at = tilt(law, Purpose::kIntegrals);
  Vector<D> shift(n, {}, 0.0);
  BallMoments<D> result = {shift, Matrix<D>(n, n, 0.0), false};
  T share = kNaN, depth = 0.0;
  sum.lay(at);
  for_each_lane(to_lanes(active && at.converged), [&](int lane) {
    set_lane(share, lane, sum.integrate(lane));
    sum.take_mean_and_cov();
    for (int i = 0; i < n; ++i) {
      set_lane(shift[i], lane, sum.shift(i));
      for (int j = 0; j < n; ++j) {
        set_lane(result.cov(i, j), lane, sum.cov(i, j));
      }
    }
    if (order == Order::kEntropy) set_lane(depth, lane, sum.depth());
  });
  result.converged = share > 0.0;
  result.mean = select(result.converged, at.m + shift, result.mean);
  if (order != Order::kEntropy) return result;
  result.entropy = depth + log(share) + log_gaussian_integral(at.v);
  for (int i = 0; i < n; ++i) {
    const T second = mul_add(shift[i], shift[i], result.cov(i, i));
    result.entropy += select(law.pinned(i), 0.0, 0.5 * second / at.v[i]);
  }
  return result;
}

}  // namespace ellipsa
