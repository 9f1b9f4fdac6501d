#include "quadform/descent.hpp"
#include "simd/legendre.hpp"

namespace ellipsa {
namespace {

using Factor = Integrand::Factor;
using Expansion = Integrand::Expansion;

/// With the end of the side, the nodes fill whole registers of every width.
constexpr int kNodes = 23, kRegisters = (kNodes + 1) / kWidth;
/// No singularity lies in the ellipse whose foci are a side's ends and whose major axis is this
/// many sides. That alone would leave the rule an error of 5e-18.
constexpr double kClearance = 1.4;
/// What the first two derivatives of phi may add up to along a side that counts.
constexpr double kLongestFall = 40;
/// A side that climbs by more than this has overshot a valley.
constexpr double kMostClimb = 1;
/// The last Legendre coefficients may be this large: the rule's error is below their square.
constexpr double kLastCoefficients = 1e-7;
/// The path ends where the rest is this part of the sum, as a logarithm.
constexpr double kLogOfRest = -35;
/// What rounding may cost, in units of the last place: on the quick path, and on the exact one.
constexpr double kQuickLoss = 3e3, kExactLoss = 1e5;
/// Enough to cross the range of doubles twice.
constexpr int kMostSides = 3000;

/// Gauss and Legendre's rule on [0, 1], and then the point 1 with no weight.
struct Rule {
  Rule() {
    for (int k = 0; k <= kNodes; ++k) {
      const auto [x, w] = k < kNodes ? gauss_node(k, kNodes) : GaussNode{1, 0};
      const auto set = [&](Block<kRegisters>& block, long double value) {
        block[k / kWidth].set(k % kWidth, static_cast<double>(value));
      };
      set(node, (1 + x) / 2);
      set(weight, w);
      set(last, w * (2 * kNodes - 1) * legendre(kNodes - 1, x));
      set(second_last, w * (2 * kNodes - 3) * legendre(kNodes - 2, x));
    }
  }

  Block<kRegisters> node{}, weight{};
  Block<kRegisters> last{}, second_last{};  ///< give the two highest Legendre coefficients
};

/// The direction in which the quadratic model of phi falls with no change of phase.
Point direction(const Expansion& at, double shorten) {
  constexpr double kProbe = 0.3;  // in units: the model holds this far
  const double slope = modulus(at.first), bend = modulus(at.second);
  const double probe = shorten * min(kProbe, 4 / (slope + sqrt(bend)));
  const double fall = probe * (slope + 0.5 * probe * bend);
  const Point a = at.first * (probe / fall), b = at.second * (probe * probe / fall);
  const Point root = sqrt(a * a - 2.0 * b);
  const Point aligned = (root * conj(a)).real() >= 0 ? root : -root;
  Point way = -conj(a + aligned);
  // Next to a saddle there are two ways down, and the one that leads up the plane is meant.
  const Point other = -conj(a - aligned);
  if (way.imag() <= 0 && other.imag() > 0 && taxicab(other) > 0.5 * taxicab(way)) way = other;
  return way / modulus(way);
}

/// The longest side in that direction that the rule is expected to resolve.
double longest_side(const Integrand& integrand, const Expansion& at, Point way, double fall) {
  const double slope = modulus(at.first), bend = modulus(at.second);
  double length = at.unit * (2 * fall / (slope + sqrt(slope * slope + 2 * fall * bend)));
  for (const Factor& factor : integrand.factors) {
    const double room = kClearance * factor.distance - (factor.q * conj(way)).real();
    length = min(length, room * (2 / (kClearance * kClearance - 1)));
  }
  return length;
}

/// Moves the end of the side h onto the curve on which the phase is zero, if that is near.
std::optional<Point> land(const Integrand& start, Point h) {
  constexpr int kMostCorrections = 30;
  constexpr double kMostMove = 0.3, kLeastHeight = 0.01, kNearEnough = 1e-5;
  const double length = modulus(h), height = start.s.imag();
  h.imag(max(h.imag(), (kLeastHeight - 1) * height));
  const Point aim = h;
  Integrand end;
  for (int count = 0; count < kMostCorrections && modulus(h - aim) < 2 * kMostMove * length;
       ++count) {
    end = start;
    end.move(h);
    const Expansion at = end.expand();
    Point move = Point(0, -end.phase(at).value * at.unit) * modulus_and_inverse(at.first).second;
    if (modulus(move) <= kNearEnough * min(length, end.s.imag())) return h;
    move *= min(1.0, kMostMove * length / modulus(move));
    h += Point(move.real(), max(move.imag(), (kLeastHeight - 1) * end.s.imag()));
  }
  return std::nullopt;
}

/// The integral of Im(exp(phi - Re phi(s)) way) over a side of unit length, and its credentials.
struct Side {
  double value, size, last_coefficients;
  double sensitivity;  ///< of the value, to an error in the phase
  double turned;       ///< the size of what was summed for the change of phase
  bool climbs;
  Point change;  ///< of phi, from end to end
};

Side integrate_side(const Integrand& integrand, const Expansion& at, Point way, double length,
                    double phase) {
  static const Rule kRule;
  const Point h = way * length;
  const Complex linear = on_lanes(at.first * (h / at.unit));
  const Complex quadratic = on_lanes(0.5 * square(integrand.sd * h));
  auto change = each<kRegisters>(
      [&](int j) { return kRule.node[j] * mul_add(kRule.node[j], quadratic, linear); });
  double turned = abs(linear.im[0]) + abs(quadratic.im[0]);
  for (const Factor& factor : integrand.factors) {
    // The logarithms want the upper half plane, so they may have to work on the mirror image.
    const Point reach = h * factor.inverse;
    const double mirror = copysign(1.0, reach.imag());
    turned += (factor.m + taxicab(factor.lam)) * abs(reach.imag()) * min(1.0, taxicab(reach));
    const Complex end = {reach.real(), abs(reach.imag())};
    for (int j = 0; j < kRegisters; ++j) {
      const Complex z = kRule.node[j] * end;
      const Complex excess = factor.m > kLargeExponent ? careful_log_excess(z) : log_excess(z);
      change[j] = mul_add(-factor.m, {excess.re, mirror * excess.im}, change[j]);
    }
    if (factor.half_nc == 0) continue;
    const Complex strength = on_lanes(factor.lam * reach * reach);
    for (int j = 0; j < kRegisters; ++j) {
      const Lanes u = kRule.node[j];
      change[j] = mul_add(u * u * strength, inverse(one_minus(u, on_lanes(reach))), change[j]);
    }
  }
  const auto growth =
      exp_in_range(each<kRegisters>([&](int j) { return clamp(change[j].re, -400.0, 400.0); }));
  const auto turn = sincos(each<kRegisters>([&](int j) { return change[j].im + phase; }));
  Lanes value = 0.0, size = 0.0, sensitivity = 0.0, last = 0.0, second_last = 0.0;
  Mask climbs = false;
  for (int j = 0; j < kRegisters; ++j) {
    const Lanes along = growth[j] * turn.sin[j] * way.real();
    const Lanes across = growth[j] * turn.cos[j] * way.imag();
    value = mul_add(kRule.weight[j], along + across, value);
    size = mul_add(kRule.weight[j], abs(along) + abs(across), size);
    sensitivity = mul_add(kRule.weight[j], growth[j], sensitivity);
    last = mul_add(kRule.last[j], along + across, last);
    second_last = mul_add(kRule.second_last[j], along + across, second_last);
    climbs = climbs || change[j].re > kMostClimb;
  }
  return {sum_lanes(value).total(),
          sum_lanes(size).total(),
          abs(sum_lanes(last).total()) + abs(sum_lanes(second_last).total()),
          sum_lanes(sensitivity).total(),
          turned,
          any(climbs),
          Point(change.back().re[kWidth - 1], change.back().im[kWidth - 1])};
}

/// What lies beyond the end of the path.
class Remainder {
 public:
  explicit Remainder(const Integrand& integrand)
      : excess_(integrand.excess()),
        horizon_(1 / max(abs(integrand.x), integrand.sd)),
        algebraic_(horizon_ == kInf) {
    double farthest = 0;
    for (const Factor& factor : integrand.factors) {
      (factor.p > 0 ? right_ : left_) += factor.m;
      farthest = max(farthest, abs(factor.p));
      radius_ += (factor.m + factor.half_nc) * abs(factor.p);
    }
    if (excess_ > 0) horizon_ = min(horizon_, farthest);
    radius_ = max(radius_, farthest);
  }

  /// The logarithm of the length over which the integrand may keep its present size. Going straight
  /// up, it falls as the power that the singularities passed so far add up to, as far as the
  /// horizon, and only a noncentral factor that has been passed can grow.
  double log_extent(const Integrand& integrand, double length) const {
    const double size = max(taxicab(integrand.s), length);
    double power = 0, growth = 0;
    for (const Factor& factor : integrand.factors) {
      if (factor.distance <= 2 * size) power += factor.m;
      growth += max(-factor.lam.real(), 0.0);
    }
    if (power < 1 && horizon_ > size) growth += (1 - power) * log_ratio(horizon_, size);
    return growth + log_ratio(size, length);
  }

  /// With x = 0 and no normal term the integrand ends as a pure power, which may decay too slowly
  /// to wait for.
  bool is_algebraic() const { return algebraic_; }
  /// The integral of that power from s on, over |s exp(phi(s))|.
  double of_power(Point s) const {
    // The two angles add up to pi. The smaller one keeps its digits.
    const double right = kPi * right_ - excess_ * arg(s), left = kPi * left_ + excess_ * arg(-s);
    return std::sin(right_ < left_ ? right : left) / excess_;
  }
  /// A bound on the same, and the relative error of taking the integrand for that power.
  double bound() const { return max(1.0, 1 / excess_); }
  double error(Point s) const { return radius_ / modulus(s); }

 private:
  double excess_, horizon_;
  bool algebraic_;
  double right_ = 0, left_ = 0, radius_ = 0;
};

/// The quick path only aims down the slope. The `exact` one keeps its corners on the curve of
/// steepest descent, along which nothing cancels.
std::optional<double> walk(Integrand integrand, double length, bool exact) {
  const Remainder remainder(integrand);
  Expansion at = integrand.expand();
  const double unit = at.unit;
  Point phi = 0;
  Sum height(0.0, kMostSides);  // Re phi
  double turned = 0;            // the phase is rounded in proportion to this
  double sum = 0, size = 0;     // in that unit
  double fall = kLongestFall, shorten = 1;
  for (int count = 0; count < kMostSides && shorten > kEps; ++count) {
    Point way = direction(at, shorten);
    // Below lies the well of a noncentral term, which a path that has strayed could not leave.
    if (!exact && way.imag() < 0) way = copysign(1.0, way.real());
    double step = shorten * longest_side(integrand, at, way, fall);
    if (exact) {
      const Point h = land(integrand, 0.5 * step * way).value_or(kNaN);
      step = modulus(h);
      way = h / step;
      if (!(step <= longest_side(integrand, at, way, fall))) {
        shorten *= 0.5;
        continue;
      }
    }
    const Side side = integrate_side(integrand, at, way, step, phi.imag());
    const double weight = exp(phi.real() + log_ratio(step, unit));
    if (!is_finite(weight * side.size)) break;
    const double against = sqrt(side.size) * sqrt(max(side.size, abs(sum) / weight));
    if (side.climbs || side.last_coefficients > kLastCoefficients * against) {
      shorten *= 0.5;
      continue;
    }
    shorten = min(1.0, 2 * shorten);
    sum += weight * side.value;
    turned += side.turned;
    size += weight * (side.size + side.sensitivity * turned);
    height += side.change.real();
    phi = {height.value()[0], phi.imag() + side.change.imag()};
    integrand.move(way * step);
    at = integrand.expand();
    if (exact) {
      const Integrand::Phase phase = integrand.phase(at);
      phi.imag(phase.value);
      turned = phase.size;
    }

    const double log_sum = log(abs(sum));
    double log_rest = phi.real() + remainder.log_extent(integrand, unit), rest = 0;
    if (remainder.is_algebraic()) {
      log_rest += log(remainder.bound());
      if (const double error = remainder.error(integrand.s); error < 1e-3) {
        rest = exp(phi.real() + log_ratio(modulus(integrand.s), unit)) *
               remainder.of_power(integrand.s);
        log_rest += log(error);
      }
    }
    if (log_rest < log_sum + kLogOfRest) {
      sum += rest;
      if (!(size + abs(rest) <= (exact ? kExactLoss : kQuickLoss) * sum)) break;
      return log(sum / kPi) + log_ratio(unit, length);
    }
    // Where the integrand no longer counts, the sides need not resolve it.
    fall = kLongestFall + max(0.0, log_sum + kLogOfRest - phi.real() - log_ratio(step, unit));
  }
  return std::nullopt;
}

}  // namespace

std::optional<double> descend(const Integrand& integrand, double length) {
  const std::optional<double> quick = walk(integrand, length, false);
  return quick ? quick : walk(integrand, length, true);
}

}  // namespace ellipsa
