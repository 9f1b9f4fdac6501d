// The law with density exp(b'u - sum a_i u_i^2/2) on the unit ball, seen from its saddle point.
//
// For any s with all a_i + 2 s > 0, that density is proportional to
//   N(u; m, diag v) exp(-s (1 - |u|^2)),      v_i = 1/(a_i + 2 s),  m_i = b_i v_i.
// At the saddle the Gaussian sits where the law has its weight, however far out in a tail that is,
// so moments, densities and draws are all formed about it and nothing large cancels.
#pragma once

#include "linalg/products.hpp"
#include "simd/elementary.hpp"

namespace ellipsa {

/// The a_i may have any sign. A *pinned* coordinate, with a_i infinite and b_i zero, is always
/// zero: the law then lives on a ball of lower dimension.
template <class D>
struct BallLaw {
  Vector<D> a, b;

  Truth<D> pinned(int i) const { return a[i] == kInf; }
};

template <class D>
struct Tilt {
  Real<D> s;
  Real<D> gap;  ///< 1 - |m|^2, free of the rounding noise that a huge s would amplify
  Vector<D> v, m;
  Truth<D> converged;
};

/// The integrand of the moments has a pole at s = 0, unlike that of the sampler's acceptance rate.
enum class Purpose { kDraws, kIntegrals };

/// Solves sum(v + m^2) + 1/s = 1 roughly, or without the 1/s for draws, where s may stay at zero.
template <class D>
[[gnu::noinline]] Tilt<D> tilt(const BallLaw<D>& law, Purpose purpose) {
  using T = Real<D>;
  constexpr int kMostSteps = 200;      // s at least doubles in each, until 1/s is noise
  constexpr double kNearEnough = 0.1;  // in widths of the saddle
  const auto& [a, b] = law;
  const D n = a.rows();
  const double pole = purpose == Purpose::kIntegrals ? 1 : 0, noise = (n + 8) * kEps;
  // The unknown l is 2 s less its floor, so the smallest denominator keeps its digits.
  T floor = 0.0;
  for (int i = 0; i < n; ++i) floor = max(floor, -a[i]);
  T l = max(2 * pole - floor, 0.0);
  for (int i = 0; i < n; ++i) l = max(l, max(abs(b[i]), 1.0) - (a[i] + floor));

  // Newton's method on the inverse root of the sum, which is concave: it never passes the solution.
  Tilt<D> at = {0.0, 0.0, Vector<D>(n), Vector<D>(n), false};
  Truth<D> searching = true;
  for (int step = 0; step < kMostSteps && any(searching); ++step) {
    at.s = 0.5 * (floor + l);
    T spread = pole / max(at.s, kTiny), length2 = 0.0, curvature = spread * spread;
    for (int i = 0; i < n; ++i) {
      const T v = at.v[i] = 1.0 / (a[i] + floor + l), m = at.m[i] = b[i] * v;
      spread += v;
      length2 = mul_add(m, m, length2);
      curvature = mul_add(mul_add(4.0 * m, m, v + v), v, curvature);
    }
    const T sum = spread + length2, excess = sum - 1.0;
    at.gap = select(abs(excess) <= noise, spread, 1.0 - length2);
    searching = excess > max(kNearEnough * sqrt(curvature), noise);
    at.converged = !searching && is_finite(sum) && is_finite(at.s);
    l = select(searching, l + 4.0 * sum * excess / ((sqrt(sum) + 1.0) * curvature), l);
  }
  return at;
}

/// The logarithm of the integral of exp(-sum (u - m)^2/(2 v)) over all space.
template <class D>
Real<D> log_gaussian_integral(const Vector<D>& v) {
  Real<D> sum = 0.0;
  for (int i = 0; i < v.rows(); ++i) sum += select(v[i] > 0.0, log(2 * kPi * v[i]), 0.0);
  return 0.5 * sum;
}

}  // namespace ellipsa
