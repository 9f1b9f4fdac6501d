// The update of Baum, Noack and Hanebeck (their section 4), with its misprints corrected.
//
// A source has g = |L'(z - m)|^2 equal to the squared scaling factor. The paper takes the state and
// h = g - (the share of the noise) as jointly Gaussian, and conditions on the law of that factor.
#include <utility>

#include "extended/models.hpp"
#include "simd/elementary.hpp"
#include "simd/legendre.hpp"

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
  Vector<Seen> slope{{}};
  Matrix<Seen> A{{}};

  /// Adds the product of state `entry`, whose mean is `value`, with coordinate `axis` of z - m.
  /// The first product overwrites.
  template <bool kFirst>
  ELLIPSA_INLINE void add_product(const Sighting& sighting, int entry, Lanes value, int axis) {
    const auto add = [](Lanes& sum, Lanes term) { return sum = kFirst ? term : sum + term; };
    const Lanes *p = sighting.U.row(entry), *q = sighting.U.row(axis), d = sighting.offset[axis];
    add(mean, value * d - dot(p, q, kShapeColumns));
    ELLIPSA_UNROLL for (int i = 0; i < kSeen; ++i) {
      add(slope[i], mul_add(d, p[i], -(value * q[i])));
      ELLIPSA_UNROLL for (int j = 0; j <= i; ++j) {
        A(j, i) = add(A(i, j), mul_add(-p[i], q[j], -(p[j] * q[i])));
      }
    }
  }
};

/// The exact moments of g, a quartic in e. They replace the paper's Theorems 2 and 5. The variance
/// is summed by Hermite order: no order is negative, so a far point cancels nothing.
Moments gauge_moments(const Sighting& sighting) {
  Quadratic u, v;
  u.add_product<true>(sighting, kA, sighting.shape.a, kX);
  u.add_product<false>(sighting, kC, sighting.shape.c, kY);
  v.add_product<true>(sighting, kB, sighting.shape.b, kY);
  const Matrix<Seen>& A = u.A;
  const Matrix<Seen>& B = v.A;
  const Lanes *p = u.slope.data(), *q = v.slope.data();

  // One pass over the lower triangles forms each entry of the products A A, A B and B B once.
  Moments g = {0.0, 0.0, Vector<Seen>({})};
  Lanes second = 0.0, third = 0.0, fourth = 0.0, t11 = 0.0, t12 = 0.0, t22 = 0.0;
  ELLIPSA_UNROLL for (int i = 0; i < kSeen; ++i) {
    const Lanes Ap = dot(A.row(i), p, kSeen), Aq = dot(A.row(i), q, kSeen);
    const Lanes Bp = dot(B.row(i), p, kSeen), Bq = dot(B.row(i), q, kSeen);
    g.gradient[i] = 2.0 * mul_add(u.mean, p[i], mul_add(v.mean, q[i], Ap + Bq));
    third += 4.0 * mul_add(Ap, Ap, mul_add(Bq, Bq, 2.0 * Aq * Bp));
    ELLIPSA_UNROLL for (int j = 0; j <= i; ++j) {
      const Lanes AA = dot(A.row(i), A.row(j), kSeen), AB = dot(A.row(i), B.row(j), kSeen);
      const Lanes BB = dot(B.row(i), B.row(j), kSeen), BA = dot(B.row(i), A.row(j), kSeen);
      const Lanes half_hessian = mul_add(p[i], p[j], mul_add(u.mean, A(i, j), AA)) +
                                 mul_add(q[i], q[j], mul_add(v.mean, B(i, j), BB));
      const double copies = i == j ? 1 : 2;
      second = mul_add(2 * copies * half_hessian, half_hessian, second);
      fourth = mul_add(copies, mul_add(AA, AA, mul_add(BB, BB, 2.0 * AB * BA)), fourth);
      if (i != j) continue;
      t11 += AA;
      t12 += AB;
      t22 += BB;
    }
  }
  const Lanes s11 = dot(p, p, kSeen), s12 = dot(p, q, kSeen), s22 = dot(q, q, kSeen);
  third += 2.0 * (s11 * t11 + 2.0 * s12 * t12 + s22 * t22);
  fourth += 0.5 * (t11 * t11 + t22 * t22) + t12 * t12;
  g.mean = square(u.mean) + square(v.mean) + s11 + s22 + 0.5 * (t11 + t22);
  g.variance = dot(g.gradient, g.gradient) + second + third + fourth;
  return g;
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
    for (int i = 0; i < kNodes; ++i) {
      const GaussNode at = gauss_node(i, kNodes);
      node[i] = static_cast<double>((1 + at.x) / 2);
      weight[i] = static_cast<double>(at.weight);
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
  const Lanes step = select(certain, 0.0, law.mean),
              loss = select(certain, 0.0, 1.0 - law.variance);
  const auto along = each<kSeen>([&](int i) { return select(certain, 0.0, direction[i]); });
  Posterior e = {Vector<Seen>({}), Matrix<Seen>({}), select(certain, log_if_certain, law.log_mass)};
  for (int i = 0; i < kSeen; ++i) {
    e.mean[i] = step * along[i];
    for (int j = 0; j < kSeen; ++j)
      e.cov(i, j) = mul_add(-loss * along[i], along[j], i == j ? 1.0 : 0.0);
  }
  return e;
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
