// The update of Baum, Noack and Hanebeck (their section 4), with its misprints corrected.
//
// A source has g = |L'(z - m)|^2 equal to the squared scaling factor. The paper takes the state and
// h = g - (the share of the noise) as jointly Gaussian, and conditions on the law of that factor.
#include <utility>

#include "estimation/extended/models.hpp"
#include "simd/elementary.hpp"

namespace ellipsa::extended {
namespace {

/// The mean and variance of h, and its covariance with e.
struct Moments {
  Lanes mean, variance;
  Vector<Seen> gradient;
};

/// One entry of L'(z - m), which is mean + slope'e + (e'A e - tr A)/2.
struct Quadratic {
  Lanes mean;
  Vector<Seen> slope{{}, {}, 0.0};
  Matrix<Seen> A{{}, {}, 0.0};

  /// Adds the product of state `entry`, whose mean is `value`, with coordinate `axis` of z - m.
  void add_product(const Sighting& sighting, int entry, Lanes value, int axis) {
    const Lanes *p = sighting.U.row(entry), *q = sighting.U.row(axis), d = sighting.offset[axis];
    mean += value * d - dot(p, q, kSeen);
    for (int i = 0; i < kSeen; ++i) slope[i] += mul_add(d, p[i], -(value * q[i]));
    for (int i = 0; i < kShapeColumns; ++i) {
      for (int j = 0; j < kSeen; ++j) {
        A(i, j) -= p[i] * q[j];
        A(j, i) -= p[i] * q[j];
      }
    }
  }
};

/// The exact moments of g, a quartic in e. They replace the paper's Theorems 2 and 5. The variance
/// is summed by Hermite order: no order is negative, so a far point cancels nothing.
Moments gauge_moments(const Sighting& sighting) {
  Quadratic u{0.0}, v{0.0};
  u.add_product(sighting, kA, sighting.shape.a, kX);
  u.add_product(sighting, kC, sighting.shape.c, kY);
  v.add_product(sighting, kB, sighting.shape.b, kY);

  const Matrix<Seen> AA = gram(u.A), BB = gram(v.A), AB = u.A * v.A;
  const Vector<Seen> Au = u.A * u.slope, Av = u.A * v.slope, Bu = v.A * u.slope, Bv = v.A * v.slope;
  const Lanes s11 = dot(u.slope, u.slope), s12 = dot(u.slope, v.slope), s22 = dot(v.slope, v.slope);
  const Lanes t11 = dot(u.A, u.A), t12 = dot(u.A, v.A), t22 = dot(v.A, v.A);

  const Vector<Seen> gradient = 2.0 * (u.mean * u.slope + v.mean * v.slope + Au + Bv);
  const Matrix<Seen> half_hessian =
      gram(u.slope) + gram(v.slope) + u.mean * u.A + v.mean * v.A + AA + BB;
  const Lanes third = 2.0 * (s11 * t11 + 2.0 * s12 * t12 + s22 * t22) +
                      4.0 * (dot(Au, Au) + 2.0 * dot(Av, Bu) + dot(Bv, Bv));
  const Lanes fourth = 0.5 * (t11 * t11 + t22 * t22) + t12 * t12 + dot(AA, AA) + dot(BB, BB) +
                       2.0 * dot(AB, transpose(AB));
  return {square(u.mean) + square(v.mean) + s11 + s22 + 0.5 * (t11 + t22),
          dot(gradient, gradient) + 2.0 * dot(half_hessian, half_hessian) + third + fourth,
          gradient};
}

/// Takes off the noise term of the paper's Theorem 3, at the prior mean, with the point as its own
/// source on the boundary (their section 4.3).
Moments pseudo_measurement(const Sighting& sighting) {
  Moments h = gauge_moments(sighting);
  const Vector<Plane> u = sighting.shape.to_disc(sighting.offset);
  const Matrix<Plane> K = sighting.shape.to_disc(sighting.noise), N = gram(K);
  const Vector<Plane> along = transposed_times(K, u);
  const Lanes excess = dot(u, u) - 1.0;
  h.mean -= trace(N);
  h.variance +=
      max(0.0, 4.0 * dot(along, along) + 2.0 * dot(N, N) + excess * (excess + 2.0 * trace(N)));
  return h;
}

constexpr int kNodes = 24;

/// Gauss-Legendre on [0, 1].
struct Rule {
  std::array<double, kNodes> node{}, weight{};

  Rule() noexcept {
    constexpr int kNewtonSteps = 6;  // from a start that is right to three digits
    for (int i = 0; i < kNodes; ++i) {
      long double x = std::cos(kPi * (i + 0.75) / (kNodes + 0.5)), slope = 0;
      for (int step = 0; step < kNewtonSteps; ++step) {
        long double value = x, lower = 1;
        for (int k = 2; k <= kNodes; ++k) {
          lower = std::exchange(value, ((2 * k - 1) * x * value - (k - 1) * lower) / k);
        }
        slope = kNodes * (lower - x * value) / (1 - x * x);
        x -= value / slope;
      }
      node[i] = static_cast<double>((1 - x) / 2);
      weight[i] = static_cast<double>(1 / ((1 - x * x) * slope * slope));
    }
  }
};

/// A standard normal variable, given that it lies in an interval.
struct Truncated {
  Lanes mean, variance, log_mass;
};

/// (h - mean)/deviation, given 0 <= h <= 1. The closed form of the paper's Lemma 1 cancels both in
/// the tails and for a wide law, so this integrates outward from the mode until the density has
/// fallen by exp(-36).
Truncated truncate(Lanes mean, Lanes inverse_deviation) {
  static const Rule kRule;
  constexpr double kReach2 = 72;
  constexpr int kBlock = 4;
  const Mask mirrored = mean > 0.5;
  mean = select(mirrored, 1.0 - mean, mean);
  const Lanes mode = max(mean, 0.0), gap = (mode - mean) * inverse_deviation;
  const Lanes left = min(mode * inverse_deviation, sqrt(kReach2));
  const Lanes right =
      min((1.0 - mode) * inverse_deviation, kReach2 / (gap + sqrt(mul_add(gap, gap, kReach2))));

  // The density falls away from y = 0, so moments about that point cancel less than a digit.
  Lanes mass = 0.0, first = 0.0, second = 0.0;
  for (const Lanes end : {-left, right}) {
    if (!any(end != 0.0)) continue;
    for (int i = 0; i < kNodes; i += kBlock) {
      const auto y = each<kBlock>([&](int j) { return end * kRule.node[i + j]; });
      const auto density =
          exp_in_range(each<kBlock>([&](int j) { return y[j] * mul_add(-0.5, y[j], -gap); }));
      for (int j = 0; j < kBlock; ++j) {
        const Lanes f = abs(end) * kRule.weight[i + j] * density[j];
        mass += f;
        first = mul_add(f, y[j], first);
        second = mul_add(f * y[j], y[j], second);
      }
    }
  }
  const Lanes shift = first / mass;
  return {select(mirrored, -(gap + shift), gap + shift), second / mass - shift * shift,
          log(mass * (1 / sqrt(2 * kPi))) - 0.5 * gap * gap};
}

/// The Kalman step, given what becomes of a standardised variable with covariance `direction`
/// with e. If that variable has no spread the state stays, and the likelihood is `log_if_certain`.
Posterior condition(const Vector<Seen>& direction, const Truncated& law, Mask certain,
                    Lanes log_if_certain) {
  const Matrix<Seen> I = identity(Seen{});
  return {select(certain, Vector<Seen>({}, {}, 0.0), law.mean * direction),
          select(certain, I, I - (1.0 - law.variance) * gram(direction)),
          select(certain, log_if_certain, law.log_mass)};
}

/// 1/sqrt(variance), but NaN after an overflow.
Lanes inverse_root(Lanes variance) { return select(variance < kInf, 1.0 / sqrt(variance), kNaN); }

}  // namespace

Posterior baum_uniform(const Sighting& sighting) {
  const Moments h = pseudo_measurement(sighting);
  const Lanes unit = inverse_root(h.variance);
  return condition(unit * h.gradient, truncate(h.mean, unit), h.variance <= 0.0,
                   select(h.mean >= 0.0 && h.mean <= 1.0, 0.0, -kInf));
}

Posterior baum_gaussian(const Sighting& sighting, Lanes mean, Lanes variance) {
  const Moments h = pseudo_measurement(sighting);
  const Lanes total = h.variance + variance, unit = inverse_root(total);
  const Lanes miss = (mean - h.mean) * unit;
  const Truncated point = {miss, 0.0, log(unit * (1 / sqrt(2 * kPi))) - 0.5 * miss * miss};
  return condition(unit * h.gradient, point, total <= 0.0, select(mean == h.mean, kInf, -kInf));
}

}  // namespace ellipsa::extended
