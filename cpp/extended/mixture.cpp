// The mixture update: moment matching against the density of the point itself.
//
// A source is m + L'^-1 y with y on the unit disc, and a few Gaussians stand for the disc. Given
// the shape, the update is then a sum of Kalman updates of the center. A cubature rule integrates
// over the shape.
#include "extended/models.hpp"
#include "simd/elementary.hpp"

namespace ellipsa::extended {
namespace {

/// Gaussians of equal spread that stand for the sources on the unit disc.
struct Disc {
  static constexpr int kParts = 19;
  static constexpr double kInnerRadius = 0.389, kOuterRadius = 0.778;
  static constexpr double kMiddleShare = 0.037, kInnerShare = 0.278, kOuterShare = 0.685;
  /// With this spread, `filled` has the covariance I/4 of a uniform law.
  static constexpr double kVariance = (0.5 - kInnerShare * kInnerRadius * kInnerRadius -
                                       kOuterShare * kOuterRadius * kOuterRadius) /
                                      2;
  /// A last part of no weight fills the last block.
  std::array<double, kParts + 1> x{}, y{}, weight{};

  /// One in the middle, and two rings.
  static Disc filled() noexcept {
    Disc disc;
    disc.set(0, 0, 0, kMiddleShare);
    for (int k = 1; k <= 6; ++k) disc.set(k, kInnerRadius, kPi * k / 3, kInnerShare / 6);
    for (int k = 7; k < kParts; ++k) {
      disc.set(k, kOuterRadius, kPi * (k + 0.5) / 6, kOuterShare / 12);
    }
    return disc;
  }

  /// As a scanner far along the first axis sees it: twelve on the near half of the outline, each
  /// weighted by the beams that it meets, and seven for what returns from further in.
  static Disc lit() noexcept {
    constexpr double kOutlineShare = 0.75, kDeepRadius = 0.55;
    Disc disc;
    for (int k = 0; k < 7; ++k) {
      disc.set(k, k == 0 ? 0 : kDeepRadius, kPi * k / 3, (1 - kOutlineShare) / 7);
    }
    for (int k = 7; k < kParts; ++k) {
      const double angle = kPi * (k - 12.5) / 12;
      disc.set(k, 1, angle, kOutlineShare * std::sin(kPi / 24) * std::cos(angle));
    }
    return disc;
  }

  void set(int k, double radius, double angle, double share) {
    x[k] = radius * std::cos(angle);
    y[k] = radius * std::sin(angle);
    weight[k] = share;
  }
};

const Disc kFilledDisc = Disc::filled(), kLitDisc = Disc::lit();

/// One wide Gaussian beside the disc absorbs stray sources.
constexpr double kStrayShare = 0.01, kStrayVariance = 1;
/// Gaussian sources have the covariance of uniform ones.
constexpr double kGaussianVariance = 0.25;
/// No shape counts as less likely than this share of the best, or an outlier would collapse the
/// covariance onto one node.
constexpr double kLikelihoodFloor = 0.1;
/// Beside exp(0), this is lost to rounding, and its products are still normal numbers.
constexpr double kNegligibleLog = -100;

struct Node {
  std::array<double, kShapeColumns> e;
  double weight;
};

/// The origin and an icosahedron: exact to degree 5 for a standard normal law in space.
constexpr auto kNodes = [] {
  constexpr double kShort = 1.1755705045849463, kLong = 1.902113032590307;  // sqrt((5 -+ sqrt 5)/2)
  std::array<Node, 13> nodes{};
  nodes[12].weight = 2.0 / 5;
  for (int j = 0; j < 12; ++j) {
    nodes[j].e[(j / 4 + 1) % 3] = j % 2 == 0 ? kShort : -kShort;
    nodes[j].e[(j / 4 + 2) % 3] = j % 4 < 2 ? kLong : -kLong;
    nodes[j].weight = 1.0 / 20;
  }
  return nodes;
}();

/// The moments of the center's two variables, and the likelihood 2 pi p(u) = mass exp(exponent).
struct Update {
  Vector<Plane> mean{{}};
  Matrix<Plane> cov{{}};
  Lanes mass, exponent;
};

/// The point at one shape, where the ellipse is the unit disc: u = y + A e + K v, with the center's
/// variables e and the noise v standard normal.
struct OnDisc {
  Vector<Plane> u;
  Matrix<Plane> A, K;
};

/// The Kalman update for a source of covariance tau I. With Z = K K' + tau I and S = A A' + Z,
/// everything is expanded in adjugates so that a vague center or a flat noise cancels nothing.
class Kalman {
 public:
  ELLIPSA_INLINE Kalman(const OnDisc& point, double tau) {
    const auto& [u, A, K] = point;
    const Matrix<Plane> At = transpose(A), Ka = adjugate(K), cross = At * transpose(Ka);
    const Matrix<Plane> H = gram(cross) + tau * gram(At);  // A' adj(Z) A
    const Lanes det_A = determinant(A), det_Z = square(determinant(K)) + tau * (dot(K, K) + tau);
    const Lanes inverse_det = 1.0 / (det_Z + trace(H) + det_A * det_A);
    gain_ = inverse_det * (cross * Ka + tau * At + det_A * adjugate(A));
    cov_ = inverse_det * (det_Z * identity(Plane{}) + adjugate(H));
    height_ = sqrt(inverse_det);

    const Matrix<Plane> N = gram(A) + gram(K);
    const Lanes first = N(0, 0) + tau, inverse_first = 1.0 / first;
    slope_ = N(0, 1) * inverse_first;
    along_ = -0.5 * inverse_first;
    across_ = -0.5 * first * inverse_det;
  }

  /// -r' S^-1 r/2 for the residual r = (x, y).
  ELLIPSA_INLINE Lanes exponent(Lanes x, Lanes y) const {
    return mul_add(along_ * x, x, across_ * square(mul_add(-slope_, x, y)));
  }

  ELLIPSA_INLINE Update centered(const Vector<Plane>& u) const {
    return {gain_ * u, cov_, height_, exponent(u[0], u[1])};
  }

  ELLIPSA_INLINE Update over(const Disc& disc, const Vector<Plane>& u) const {
    constexpr int kBlock = 4;
    std::array<Lanes, Disc::kParts + 1> logs;
    Lanes top = -kInf;
    for (int k = 0; k <= Disc::kParts; ++k) {
      logs[k] = exponent(u[0] - disc.x[k], u[1] - disc.y[k]);
      top = max(top, logs[k]);
    }
    Lanes mass = 0.0, x = 0.0, y = 0.0, xx = 0.0, xy = 0.0, yy = 0.0;
    for (int first = 0; first <= Disc::kParts; first += kBlock) {
      const auto density = exp_in_range(
          each<kBlock>([&](int j) { return max(logs[first + j] - top, kNegligibleLog); }));
      for (int j = 0, k = first; j < kBlock; ++j, ++k) {
        const Lanes r = disc.weight[k] * density[j], rx = r * disc.x[k], ry = r * disc.y[k];
        mass += r;
        x += rx;
        y += ry;
        xx = mul_add(rx, disc.x[k], xx);
        xy = mul_add(rx, disc.y[k], xy);
        yy = mul_add(ry, disc.y[k], yy);
      }
    }
    const Lanes share = 1.0 / mass;
    const Vector<Plane> source = share * pair(x, y);
    const Matrix<Plane> spread = share * by_rows(xx, xy, xy, yy) - gram(source);
    return {gain_ * (u - source), cov_ + gain_ * spread * transpose(gain_), height_ * mass, top};
  }

 private:
  Matrix<Plane> gain_{{}}, cov_{{}};
  Lanes height_, slope_, along_, across_;
};

/// exp(x) for x <= 0, but zero where that is negligible.
ELLIPSA_INLINE Lanes fade(Lanes x) {
  return select(x < kNegligibleLog, 0.0, exp_in_range(max(x, kNegligibleLog)));
}

Update with_strays(const OnDisc& point, const Disc& sources) {
  const Update disc = Kalman(point, Disc::kVariance).over(sources, point.u);
  const Update stray = Kalman(point, kStrayVariance).centered(point.u);
  const Mask disc_leads = disc.exponent > stray.exponent;
  const Lanes lesser = fade(-abs(disc.exponent - stray.exponent));
  const Lanes in = (1 - kStrayShare) * disc.mass * select(disc_leads, 1.0, lesser);
  const Lanes out = kStrayShare * stray.mass * select(disc_leads, lesser, 1.0);
  const Lanes share = 1.0 / (in + out), p = in * share, q = out * share;
  return {p * disc.mean + q * stray.mean,
          p * disc.cov + q * stray.cov + p * q * gram(disc.mean - stray.mean), in + out,
          max(disc.exponent, stray.exponent)};
}

/// The rotation of the disc that puts the sensor on its first axis. Any will do for a sensor at the
/// center.
Matrix<Plane> facing(const Shape& L, const Vector<Plane>& sensor) {
  const auto near_one = [](const Vector<Plane>& v) { return inverse_power_of_two(max_abs(v)) * v; };
  const Vector<Plane> t = near_one(L.to_disc(near_one(sensor)));
  const Lanes length2 = dot(t, t);
  return select(length2 == 0.0, identity(Plane{}),
                rsqrt(length2) * by_rows(t[0], t[1], -t[1], t[0]));
}

/// The update of the center at one node. Its mass is that of z, in units of `1/unit`.
Update at_node(const Sighting& sighting, const Node& node, Lanes unit, Sources sources) {
  const Matrix<Seen>& U = sighting.U;
  const auto step = each<kSeen>([&](int i) {
    return mul_add(U(i, 0), node.e[0], mul_add(U(i, 1), node.e[1], U(i, 2) * node.e[2]));
  });
  const auto [a, b, c] = sighting.shape;
  const Shape L = {a + step[kA], b + step[kB], c + step[kC]};
  OnDisc point = {L.to_disc(sighting.offset - pair(step[kX], step[kY])),
                  L.to_disc(by_rows(U(kX, 3), U(kX, 4), U(kY, 3), U(kY, 4))),
                  L.to_disc(sighting.noise)};
  if (sources == Sources::kContour) {
    const Matrix<Plane> G = facing(L, sighting.sensor - pair(step[kX], step[kY]));
    point = {G * point.u, G * point.A, G * point.K};
  }
  Update update = sources == Sources::kGaussian
                      ? Kalman(point, kGaussianVariance).centered(point.u)
                      : with_strays(point, sources == Sources::kContour ? kLitDisc : kFilledDisc);
  // One over the area: the factor that the paper's likelihood lacks.
  update.mass *= (L.a * unit) * (L.b * unit);
  return update;
}

}  // namespace

Posterior mixture(const Sighting& sighting, Sources sources) {
  constexpr int kCount = kNodes.size();
  const Lanes unit = inverse_power_of_two(sighting.shape.a);
  std::array<Update, kCount> updates;
  Lanes top = -kInf;
  for (int j = 0; j < kCount; ++j) {
    updates[j] = at_node(sighting, kNodes[j], unit, sources);
    top = max(top, updates[j].exponent);
  }

  std::array<Lanes, kCount> weights;
  Lanes likelihood = 0.0, best = 0.0, total = 0.0;
  for (int j = 0; j < kCount; ++j) {
    weights[j] = updates[j].mass * fade(updates[j].exponent - top);
    likelihood = mul_add(kNodes[j].weight, weights[j], likelihood);
    best = max(best, weights[j]);
  }
  for (int j = 0; j < kCount; ++j) {
    weights[j] = kNodes[j].weight * max(kLikelihoodFloor * best, weights[j]);
    total += weights[j];
  }

  const auto variable = [&](int j, int i) -> Lanes {
    return i < kShapeColumns ? kNodes[j].e[i] : updates[j].mean[i - kShapeColumns];
  };
  const Lanes share = 1.0 / total;
  const Lanes log_density = log(likelihood * (0.5 / kPi)) - 2 * kLn2 * exponent_of(unit) + top;
  Posterior result = {
      {{}, {}, 0.0}, {{}, {}, 0.0}, select(is_finite(log_density), log_density, kNaN)};
  for (int j = 0; j < kCount; ++j) {
    weights[j] *= share;
    for (int i = 0; i < kSeen; ++i) result.mean[i] += weights[j] * variable(j, i);
  }
  for (int j = 0; j < kCount; ++j) {
    const auto apart = each<kSeen>([&](int i) { return variable(j, i) - result.mean[i]; });
    for (int i = 0; i < kSeen; ++i) {
      add_multiple(result.cov.row(i), weights[j] * apart[i], apart.data(), kSeen);
    }
    for (int i = 0; i < 2; ++i) {
      add_multiple(result.cov.row(kShapeColumns + i) + kShapeColumns, weights[j],
                   updates[j].cov.row(i), 2);
    }
  }
  return result;
}

// The exact moments of the mixture of the posterior, with weight p, and the prior N(0, I).
Posterior amid_clutter(const Posterior& if_true, Lanes clutter) {
  const Lanes log_clutter = log(clutter);
  const Mask object_leads = if_true.log_likelihood > log_clutter;
  const Lanes odds = exp(-abs(if_true.log_likelihood - log_clutter));
  const Lanes greater = 1.0 / (1.0 + odds), lesser = odds * greater;
  const Lanes p = select(object_leads, greater, lesser), q = select(object_leads, lesser, greater);
  const Matrix<Seen> cov =
      p * if_true.cov + q * identity(Seen{}) + gram(sqrt(p * q) * if_true.mean);
  const Mask clean = clutter == 0.0;
  return {p * if_true.mean, select(clean, if_true.cov, cov),
          max(log_clutter, if_true.log_likelihood) + log1p(odds)};
}

}  // namespace ellipsa::extended
