// Newton's method on the cross entropy from the target to the law, which is convex in the natural
// parameters. The Hessian is the covariance of (u, u u'). It has n^4/4 entries, so it is never
// formed: conjugate gradients apply it through the nodes. They need few steps, since it differs
// much from the Hessian of a Gaussian, whose inverse is known, in only a few directions.
#include "truncated/matching.hpp"

namespace ellipsa {
namespace {

using Column = Vector<Large>;
using Square = Matrix<Large>;

/// The error of the moments, in the target's own deviations, at which to stop at once.
constexpr double kExact = 1e-13;
/// Rounding may stall the iteration sooner. Up to the first error one step without progress ends
/// it. Up to the second, which only laws pressed against the boundary need, it takes several.
constexpr double kFine = 1e-10, kWorst = 1e-6;
constexpr int kMostStalls = 4;
constexpr double kSufficientDecrease = 1e-4, kEntropyRounding = 1e-13;
/// Below this decrement the cross entropy may be too flat to judge by, and a lesser error will do.
constexpr double kFlatBelow = 1e-3;
constexpr int kMostSteps = 200, kMostHalvings = 40, kMostGradients = 60;

/// A change d'y + y'G y/2 of the log density, or a change (d, G) of the moments E y and E y y'.
/// Here y is u less the law's present mean.
struct Change {
  Column d;
  Square G;

  void add(double factor, const Change& other) {
    add_multiple(d.data(), factor, other.d.data(), d.size());
    add_multiple(G.data(), factor, other.G.data(), G.size());
  }
  double pair(const Change& other) const { return dot(d, other.d) + 0.5 * dot(G, other.G); }
};

/// A law and the target, both in the coordinates in which the law is diagonal.
struct Point {
  BallLaw<Large> law;
  Square rotation;
  double s = 0, cross_entropy = kNaN;
  Column mean;
  Square precision;  ///< of the target
  Change miss;       ///< the target's moments less the law's
  double error = kNaN;
};

/// The change of log density that would make up a miss if the law were Gaussian.
Change precondition(const Point& at, const Change& miss) {
  const Square G = at.precision * miss.G * at.precision;
  return {at.precision * miss.d, 0.5 * (G + transpose(G))};
}

class Matcher {
 public:
  Matcher(BallSum& sum, const BallLaw<Large>& start)
      : sum_(sum),
        n_(start.a.rows()),
        precisions_(start.a),
        mean_(entrywise(start.a, [&](int i) { return start.b[i] / start.a[i]; })),
        room_(room_for_moments(start)) {}

  /// Also leaves the law's nodes in the sum.
  Point evaluate(const BallLaw<Large>& law, const Square& rotation) {
    const Square back = transpose(rotation);
    const Tilt<Large> at = tilt(law, Purpose::kIntegrals);
    Point point = {law,
                   rotation,
                   at.s,
                   log_normalizer(sum_, at, true) + at.s * room_,
                   at.m,
                   rotation * scale_rows(precisions_, back),
                   {rotation * mean_, rotation * scale_rows(inverses(precisions_), back)}};
    if (is_nan(point.cross_entropy)) return point;
    sum_.take_moments();
    auto& [d, G] = point.miss;
    for (int i = 0; i < n_; ++i) {
      point.cross_entropy += 0.5 * (G(i, i) + square(d[i] - at.m[i])) / at.v[i];
      point.mean[i] += sum_.shift(i);
      d[i] -= point.mean[i];
      // The mean of a very narrow law cannot be placed more finely than this.
      if (abs(d[i]) <= 2 * kEps * abs(point.mean[i])) d[i] = 0;
    }
    for (int i = 0; i < n_; ++i) {
      for (int j = 0; j <= i; ++j) G(i, j) = G(j, i) = G(i, j) + d[i] * d[j] - sum_.cov(i, j);
    }
    point.error = sqrt(abs(point.miss.pair(precondition(point, point.miss))));
    return point;
  }

  /// For the point that was evaluated last.
  Change newton_step(const Point& at) {
    const double enough = square(at.error * min(at.error, 1e-3));
    Change step = {Column(n_, {}, 0.0), Square(n_, n_, 0.0)}, residual = at.miss;
    Change direction = precondition(at, residual);
    double size = residual.pair(direction);
    for (int k = 0; k < kMostGradients && size > max(enough, square(0.1 * kExact)); ++k) {
      const Change response = covary(direction);
      const double curvature = direction.pair(response);
      if (!(curvature > 0)) return k == 0 ? direction : step;
      step.add(size / curvature, direction);
      residual.add(-size / curvature, response);
      Change next = precondition(at, residual);
      const double next_size = residual.pair(next);
      next.add(next_size / size, direction);
      direction = next;
      size = next_size;
    }
    return step;
  }

  Point advance(const Point& from, const Change& step, double length) {
    // A shift makes the new curvature definite. Jacobi's method on its factor then finds small
    // eigenvalues as well as large ones.
    Square curvature = -length * step.G, L = curvature;
    for (int i = 0; i < n_; ++i) curvature(i, i) += from.law.a[i];
    double shift = from.s;
    do {
      shift *= 4;
      L = cholesky(curvature + shift * identity(n_));
    } while (!(L(n_ - 1, n_ - 1) > 0) && shift < kInf);
    Square turn = identity(n_);
    const Column sigma = orthogonalize_rows(L, turn).values;
    return evaluate({entrywise(sigma, [&](int i) { return mul_add(sigma[i], sigma[i], -shift); }),
                     turn * (from.law.b + length * (step.d - step.G * from.mean))},
                    turn * from.rotation);
  }

 private:
  /// The covariances of f = d'y + y'G y/2 with y and with y y'. At a node y is N(mu, V), and with
  /// k = d + G mu and F = E f less its average they are
  ///   <V k + F mu>   and   <V k mu' + mu k'V + V G V + F (mu mu' + V)>.
  Change covary(const Change& f) {
    const BallSum::Values weights = sum_.weights();
    const std::size_t count = weights.size();
    pulls_.resize(n_ * count);
    level_.assign(count, {0.0, 0.0});
    weighted_.resize(count);
    const auto pull = [&](int i) { return std::span(&pulls_[i * count], count); };
    for (int i = 0; i < n_; ++i) {
      const BallSum::Values mu = sum_.offsets(i), v = sum_.variances(i);
      for (std::size_t k = 0; k < count; ++k) {
        Complex slope = {f.d[i], 0.0};
        for (int j = 0; j < n_; ++j) slope = mul_add(f.G(i, j), sum_.offsets(j)[k], slope);
        pull(i)[k] = v[k] * slope;
        const Complex twice = mul_add(f.G(i, i), v[k], mu[k] * (slope + Complex{f.d[i], 0.0}));
        level_[k] = mul_add(0.5, twice, level_[k]);
      }
    }
    const double average = real_product(weights, level_);
    for (std::size_t k = 0; k < count; ++k) {
      level_[k] = weights[k] * (level_[k] + Complex{-average, 0.0});
    }
    Change result = {Column(n_), Square(n_, n_)};
    for (int i = 0; i < n_; ++i) {
      const BallSum::Values mu = sum_.offsets(i), v = sum_.variances(i);
      result.d[i] = real_product(weights, pull(i)) + real_product(level_, mu);
      for (std::size_t k = 0; k < count; ++k) {
        pull(i)[k] = mul_add(0.5, level_[k] * mu[k], weights[k] * pull(i)[k]);
        weighted_[k] = weights[k] * v[k];
      }
      for (int j = 0; j <= i; ++j) {
        result.G(i, j) = result.G(j, i) = real_product(pull(i), sum_.offsets(j)) +
                                          real_product(pull(j), mu) +
                                          f.G(i, j) * real_product(weighted_, sum_.variances(j));
      }
      result.G(i, i) += real_product(level_, v);
    }
    return result;
  }

  BallSum& sum_;
  Large n_;
  Column precisions_, mean_;  // of the target, in the first coordinates
  double room_;
  std::vector<Complex> pulls_, level_, weighted_;
};

}  // namespace

bool match_parent(BallSum& sum, BallLaw<Large>& law, Matrix<Large>& rotation) {
  Matcher matcher(sum, law);
  Point at = matcher.evaluate(law, rotation);
  double least = kInf;
  for (int count = 0, stalls = 0; count < kMostSteps && !is_nan(at.error); ++count) {
    stalls = at.error < 0.9 * least ? 0 : stalls + 1;
    if (at.error < least) {
      least = at.error;
      law = at.law;
      rotation = at.rotation;
    }
    if (least <= kExact || (least <= kWorst && stalls >= (least <= kFine ? 1 : kMostStalls))) break;
    const Change step = matcher.newton_step(at);
    const double decrement = at.miss.pair(step);
    double length = 1;
    Point next = matcher.advance(at, step, length);
    const double allowed = at.cross_entropy + kEntropyRounding * (1 + abs(at.cross_entropy));
    for (int halving = 0; halving < kMostHalvings; ++halving) {
      if (next.cross_entropy <= allowed - kSufficientDecrease * length * decrement) break;
      if (decrement <= kFlatBelow && next.error <= max(0.5 * at.error, kWorst)) break;
      length /= 2;
      next = matcher.advance(at, step, length);
    }
    at = next;
  }
  return least <= kWorst;
}

}  // namespace ellipsa
