#include "integrity/monitor.hpp"

#include "quadform/marcum.hpp"

namespace ellipsa {
namespace {

/// Beyond this many deviations, -gap^2/2 is the logarithm of a mass to the last digit.
constexpr double kFarGap = 0x1p50;
/// This deep inside a ball, the mass outside it is below the least double.
constexpr double kDeepGap = -0x1p20;
/// Beyond this radius a ball acts as a paraboloid, whose curvature can go into a weight.
constexpr double kFlatRadius = 0x1p44;
/// Up to this radius, rounding the noncentrality moves the gap by less than 1e-13.
constexpr double kPlainRadius = 256;
/// Beyond these noncentralities a coordinate is constant to rounding, and to 100 digits.
constexpr double kNearlyConstant = 1e30, kConstant = 1e200;
/// Both searches run along the logarithm of a variance, in which no feature is narrower than one.
constexpr double kCellsPerUnit = 2;

Lanes far_log_mass(Lanes gap) { return -0.5 * gap * gap; }

Lanes cells_for(Lanes span, double fewest) {
  return max((kCellsPerUnit * span + 0.5 + detail::kRounder) - detail::kRounder, fewest);
}

/// The term of a squared coordinate. One that is constant is taken from `room` instead.
Term coordinate(Lanes mean, Lanes variance, double most_nc, Lanes& room) {
  const Lanes nc = square(mean / sqrt(variance));
  const Mask random = nc <= most_nc;
  room = select(random, room, mul_add(-mean, mean, room));
  return {select(random, variance, 0.0), 1.0, select(random, nc, 0.0)};
}

/// Increases as log_p falls, and is nearly straight in the bias at both ends.
Lanes deviate(Lanes log_p) { return sqrt(-2.0 * log_p) - sqrt(-2.0 * log(-expm1(log_p))); }

}  // namespace

Lanes MissedDetection::log_cdf(Lanes x, Terms terms, Mask active, Mask& converged) {
  const Tail tail = tails_.at(x, terms, active);
  converged = converged && (tail.converged || !active);
  return tail.log_probability(false);
}

Outcome MissedDetection::in_ball(StandardBall ball, Lanes dof, Mask active,
                                 std::optional<Lanes> across) {
  const Lanes gap = ball.gap, radius = min(ball.radius, kFlatRadius);
  const Mask near = active && gap >= kDeepGap && gap <= kFarGap;
  const Mask wide = near && radius > kPlainRadius;
  Mask plain = near && !wide;
  const auto other_axes = [&](Lanes scale) {
    const Lanes deviation = select(dof > 1.0, across.value_or(1.0), 0.0);
    return Term{deviation * scale * deviation, max(dof - 1.0, 1.0), 0.0};
  };
  Outcome result = {select(gap > 0.0, far_log_mass(gap), 0.0), true};
  if (!across) {
    const Tail tail = marcum_tail(radius * radius, dof, square(radius + gap), plain);
    result.value = select(tail.converged, tail.log_probability(false), result.value);
    plain = plain && !tail.converged;
  }
  if (any(plain)) {
    const Lanes unit = inverse_power_of_two(radius);  // keeps the square of a tiny radius in range
    const std::array<Term, 2> terms = {
        {{unit, across ? 1.0 : dof, square(radius + gap)}, other_axes(unit)}};
    const Terms used = Terms(terms).first(across ? 2 : 1);
    result.value =
        select(plain, log_cdf(radius * unit * radius, used, plain, result.converged), result.value);
  }
  if (any(wide)) {
    // One double cannot hold the gap within (radius + gap)^2, so two terms share that square.
    const Lanes x = radius * radius, excess = gap * (radius + radius + gap);
    const Lanes head = max((x + excess) * (1 - 2 * kEps), 0.0);
    const std::array<Term, 3> terms = {{{1.0, 0.5, head},
                                        {1.0, 0.5, max((x - head) + excess, 0.0)},
                                        other_axes(radius / min(ball.radius, kInf))}};
    result.value = select(wide, log_cdf(x, terms, wide, result.converged), result.value);
  }
  return result;
}

Outcome MissedDetection::bound(MissBound method, Lanes b, const Monitor& monitor, Mask active) {
  if (method == MissBound::kEnvelope) return envelope(b, monitor, active);
  const Lanes R = sqrt(monitor.T), thin = sqrt(monitor.least), thick = sqrt(monitor.most);
  // The paper divides by `thick` for every b, which is optimistic inside the threshold.
  const Lanes gap = (b - R) / select(b > R, thick, thin);
  return in_ball({R / thin * (thick / thin), gap}, monitor.dof, active);
}

// The worst covariance has some variance along the bias, and the least variance across it.
Outcome MissedDetection::envelope(Lanes b, const Monitor& monitor, Mask active) {
  const Lanes R = sqrt(monitor.T), thin = sqrt(monitor.least), thick = sqrt(monitor.most);
  // The density at a distance d from the mean grows with the deviation up to d, and then falls.
  const Lanes low = clamp(b - R, thin, thick), high = clamp(b + R, low, thick);
  const Mask certain = low == 0.0;
  const Lanes span = log(high) - log(low);
  Mask converged = true;
  const auto at = [&](Lanes t, Mask where) {
    const Lanes along = select(t > 0.0, max(high * exp((t - 1.0) * span), low), low);
    const Outcome mass = in_ball({R / along, (b - R) / along}, monitor.dof, where, thin / along);
    converged = converged && mass.converged;
    return mass.value;
  };
  const Lanes cells = select(high > low, cells_for(2.0 * span, 4), 0.0);
  const SearchResult top = maximize_(at, cells, active && !certain);
  return {select(certain, 0.0, top.value), converged && top.converged};
}

// Turns the bias from the minor axis to the major one, on which it has the part s of its square.
Outcome MissedDetection::worst_direction(Lanes b, std::span<const Lanes> eigenvalues, Lanes T,
                                         Mask active) {
  // A running sort of the two ends: the last term is the major axis, the one before it the minor.
  terms_.clear();
  Lanes least = eigenvalues[0], most = least;
  for (std::size_t i = 1; i < eigenvalues.size(); ++i) {
    if (i > 1) terms_.push_back({clamp(eigenvalues[i], least, most), 1.0, 0.0});
    least = min(least, eigenvalues[i]);
    most = max(most, eigenvalues[i]);
  }
  const std::size_t minor = terms_.size();
  terms_.resize(eigenvalues.size());

  const Lanes gap = (b - sqrt(T)) / sqrt(most);
  const Mask far = gap > kFarGap, major_is_worst = gap >= 1.0 || least == most || b == 0.0;
  // The peak can sit at s b^2 = most, however small that s is: so s + most/b^2 grows geometrically.
  const Lanes span = log1p(clamp(square(b / sqrt(most)), 1.0, kConstant));
  const Lanes whole = expm1(span);
  Mask converged = true;
  const auto at = [&](Lanes t, Mask where) {
    const Lanes s = select(t < 1.0, expm1(t * span) / whole, 1.0);
    Lanes room = T;
    terms_[minor] = coordinate(b * sqrt(1.0 - s), least, kNearlyConstant, room);
    terms_.back() = coordinate(b * sqrt(s), most, kConstant, room);
    return log_cdf(room, terms_, where, converged);
  };
  const SearchResult top =
      maximize_(at, select(major_is_worst, 0.0, cells_for(span, 16)), active && !far);
  return {select(far, far_log_mass(gap), top.value), converged && top.converged};
}

Outcome MissedDetection::detectable_bias(MissBound method, Lanes p, const Monitor& monitor,
                                         Mask active) {
  constexpr double kWindow = 1e-13;  // in deviations, a little above the noise of the bound
  const Lanes log_p = log(p), target = deviate(log_p), R = sqrt(monitor.T);
  Mask converged = true;
  const auto margin = [&](Lanes b, Mask where) {
    const Outcome miss = bound(method, b, monitor, where);
    converged = converged && (miss.converged || !where);
    // The sign comes from the very comparison that a user would make.
    const Mask enough = miss.value <= log_p && exp(miss.value) <= p;
    const Lanes ahead = deviate(miss.value) - target;
    return select(enough, max(ahead, 0.0), min(ahead, -kTiny));
  };
  // The tangent bound has a corner at R, so keep to one side of it. Above, both bounds lie under
  // the mass of a half-space, and that under exp(-gap^2/2)/2.
  active = active && p > 0.0 && p < 1.0;
  const GraphPoint corner = {R, margin(R, active)};
  const Mask inside = corner.value >= 0.0;
  const Lanes beyond = mul_add(sqrt(monitor.most), sqrt(-2.0 * log_p), R * (1 + 8 * kEps));
  const Lanes end = select(inside, 0.0, beyond);
  const GraphPoint other = {end, margin(end, active)};
  const Mask unbiased = inside && other.value >= 0.0;
  const GraphPoint low = select(inside, other, corner), high = select(inside, corner, other);
  const SearchResult root =
      cross_from_above(margin, low, high, kWindow * (1.0 + abs(target)), active && !unbiased);
  return {select(p == 0.0, kInf, select(p == 1.0 || unbiased, 0.0, root.value)),
          !active || (converged && root.converged && high.value >= 0.0)};
}

}  // namespace ellipsa
