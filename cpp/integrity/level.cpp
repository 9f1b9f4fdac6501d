#include "integrity/level.hpp"

#include <utility>

#include "linalg/checkpoint.hpp"
#include "linalg/plane.hpp"
#include "quadform/mass.hpp"
#include "simd/normal.hpp"

namespace ellipsa {
namespace {

/// The corners of a polygon around the ellipse of a mode's slopes, on one side.
constexpr int kSlopes = 16;
/// The search ends with the risk this far below the budget, relatively.
constexpr double kWindow = 1e-4;
/// Below this share of the greatest variance, the least one counts for nothing in a miss.
constexpr double kLeastShare = 1e-6;
/// Beyond this many deviations of the error, a slope would take the hazard out of its range.
constexpr double kSteepest = 1e100;

}  // namespace

void Protection::start(const Matrix<Plane>& factor, const Monitor& monitor, Mask active) {
  unit_ = inverse_power_of_two(max_abs(factor));
  F_ = unit_ * factor;
  // From here on the greatest variance is one.
  monitor_ = {monitor.T / monitor.most, monitor.dof, monitor.least / monitor.most, monitor.most};
  converged_ = true;
  modes_.clear();
  find_tangent(active);
}

// A bias beta is missed with at most the probability Q((beta - rho)/(tau sqrt(least))): the tangent
// of a concave function, taken two deviations beyond where the miss is even.
void Protection::find_tangent(Mask active) {
  const auto [T, N, least, unused] = monitor_;
  const auto compute = [&](Mask& fresh) -> Block<2> {
    const Mask curved = fresh && monitor_.least >= kLeastShare;
    const Lanes t = select(curved, monitor_.T / monitor_.least, 1.0),
                dof = select(curved, monitor_.dof, 1.0);
    const Lanes b = sqrt(max(t - dof + 1.0, 0.0)) + 2.0;
    const std::array<Term, 1> miss = {{{1.0, dof, b * b}}}, wider = {{{1.0, dof + 2.0, b * b}}};
    const Tail tail = tails_.at(t, miss, curved);
    // The miss falls with b at 2 b times the density with two more degrees of freedom.
    const Outcome density = log_density(t, wider, tails_.at(t, wider, curved));
    const Lanes y = normal_quantile(select(curved, tail.log_probability(false), -1.0));
    const Lanes tau = exp(normal_log_pdf(y) - density.value) / (2.0 * b);
    const Mask good = !curved || (tail.converged && density.converged && is_finite(tau));
    converged_ = converged_ && good;
    fresh = fresh && good;
    return {select(curved, sqrt(monitor_.least) * (b - tau * y), sqrt(monitor_.T)),
            select(curved, tau, 1.0)};
  };
  const auto [rho, tau] = tangents_.get({N, T, least}, active, compute);
  rho_ = rho;
  tau_ = tau;
}

Mask Protection::add(const Matrix<Plane>& without, Lanes prior, Mask one_row, Lanes rounding,
                     Mask active) {
  const Matrix<Plane> gained = gram(unit_ * without) - gram(F_), axes = eigenvectors(gained);
  const Matrix<Plane> turned = axes * gained * transpose(axes);
  const Lanes first = sqrt(max(turned(0, 0), 0.0)), second = sqrt(max(turned(1, 1), 0.0));
  const Matrix<Plane> slopes = scale_rows(pair(first, second), axes);
  const Matrix<Plane> swapped = by_rows(slopes(1, 0), slopes(1, 1), slopes(0, 0), slopes(0, 1));
  const Mask lost = active && !all_finite(gained);
  active = active && !lost && square(max(first, second)) > rounding * dot(F_, F_);
  return keep({select(first >= second, slopes, swapped), prior, active, one_row || !in_plane_}) ||
         lost;
}

Mask Protection::add(const Vector<Plane>& slope, Lanes prior, Mask active) {
  const Vector<Plane> r = unit_ * slope;
  active = active && dot(r, r) > kEps * dot(F_, F_);
  return keep({by_rows(r[0], r[1], 0.0, 0.0), prior, active, true});
}

Mask Protection::keep(Mode mode) {
  const Lanes least = in_plane_ ? min(F_(0, 0), F_(1, 1)) : F_(0, 0);
  const Mask useless = mode.active && !(max_abs(mode.slopes) < kSteepest * least);
  mode.active = mode.active && !useless;
  if (any(mode.active)) modes_.push_back(mode);
  return useless;
}

void Protection::add_slope(const Vector<Plane>& r, Lanes log_weight, Mask active, bool ends_mode) {
  const Lanes least = monitor_.least, g = norm(r), pull = g * tau_;
  const Vector<Plane> u = 1.0 / g * r;
  const Lanes q = in_plane_ ? 1.0 / norm(solve_lower(F_, u)) : F_(0, 0);
  // Any kappa is sound. This one puts the point of tangency near where the risk is greatest.
  const Lanes kappa = sqrt(max(2.0 * log_weight * least, 1.0)) / norm(pair(q, pull));
  const Block<2> hazards = {select(active, kappa * q, 1.0), select(active, kappa * pull, 1.0)};
  const auto [x, y] = normal_hazard_inverse(hazards);
  const Lanes log_both = normal_log_pdf(x) + normal_log_pdf(y) - log(hazards[0] * hazards[1]);
  const Lanes psi = normal_quantile(log_both), s = exp(normal_log_pdf(psi) - log_both) / kappa;
  const Lanes mean = g * rho_ + sqrt(least) * (q * x + pull * y - s * psi);
  const Lanes added = (1.0 - least) * g * g + least * max((s - q) * (s + q), 0.0);
  add_gaussian(u, mean, sqrt(added), log_weight, active, ends_mode);
}

/// The Gaussian with the mean `mean` u and the covariance F F' + added^2 u u'.
void Protection::add_gaussian(const Vector<Plane>& u, Lanes mean, Lanes added, Lanes log_weight,
                              Mask active, bool ends_mode) {
  const auto root = join(F_, added * u);
  StandIn made = {log_weight, abs(mean), norm(transposed_times(root, u)), norm(root), {}, 1.0,
                  active,     ends_mode};
  if (in_plane_) {
    Vector<Plane> offset = select(active, mean * u, pair(0.0, 0.0));
    const Level ball =
        ball_terms(select(active, triangularize(root), identity(Plane{})), offset, false, terms_);
    converged_ = converged_ && (ball.converged || !active);
    made.terms = {terms_[0], terms_[1]};
    made.unit = ball.unit;
  }
  stand_ins_.push_back(made);
}

template <class Share>
Lanes Protection::room(const Share& share, Mask active) const {
  constexpr int kInCheckpoint = 1024;
  Lanes sum = 0.0, worst = 0.0;
  for (int done = 0; const StandIn& stand_in : stand_ins_) {
    if (++done % kInCheckpoint == 0) checkpoint();
    if (const Mask wanted = active && stand_in.active; any(wanted)) {
      const Lanes part = share(stand_in, wanted), whole = exp(stand_in.log_weight);
      // A wider covariance is known to be worse only while less than half lies outside.
      const Mask unknown = monitor_.least < 1.0 && part > 0.5 * whole;
      worst = select(wanted, max(worst, select(unknown, whole, part)), worst);
    }
    if (stand_in.ends_mode) sum += std::exchange(worst, 0.0);
  }
  return -log(sum);
}

/// Counts only what leaves the radius along each slope: all of it on a line, and less in the plane.
Lanes Protection::room_along_slopes(Lanes radius, Mask active) const {
  const auto share = [&](const StandIn& of, Mask /*wanted*/) {
    const Lanes unit = 1.0 / of.deviation;
    return scaled_normal_tail((radius - of.mean) * unit, of.log_weight) +
           scaled_normal_tail((radius + of.mean) * unit, of.log_weight);
  };
  return room(share, active);
}

Lanes Protection::room_in_plane(Lanes radius, Mask active) {
  const auto share = [&](const StandIn& of, Mask wanted) {
    const Tail tail = tails_.at(radius * of.unit * radius, of.terms, wanted);
    converged_ = converged_ && (tail.converged || !wanted);
    return exp(tail.log_probability(true) + of.log_weight);
  };
  return room(share, active);
}

Outcome Protection::level(Lanes budget, Mask active) {
  const Lanes log_budget = log(budget);
  stand_ins_.clear();
  const Matrix<Plane> axes = eigenvectors(gram(F_)), spread = axes * F_;
  const Mask first_is_major = norm(spread.row(0), 2) >= norm(spread.row(1), 2);
  add_gaussian(select(first_is_major, pair(axes[0], axes[1]), pair(axes[2], axes[3])), 0.0, 0.0,
               -log_budget, active, true);
  Lanes priors = 1.0;
  for (const auto& [slopes, prior, own, one_slope] : modes_) {
    const Mask wanted = own && active;
    priors += select(wanted, prior, 0.0);
    const Lanes log_weight = log(prior) - log_budget;
    const int count = any(wanted && !one_slope) ? kSlopes : 1;
    for (int j = 0; j < count; ++j) {
      const double angle = (j + 0.5) * kPi / kSlopes, outward = 1 / std::cos(kPi / (2 * kSlopes));
      const Vector<Plane> corner = select(
          one_slope, pair(1.0, 0.0), pair(outward * std::cos(angle), outward * std::sin(angle)));
      add_slope(transposed_times(slopes, corner), log_weight, wanted && (j == 0 || !one_slope),
                j + 1 == count);
    }
  }

  // Outside this radius each stand-in has less than half its mass, and less than its share.
  const Lanes deviations = sqrt(2.0 * max(log(2.0 * priors) - log_budget, 2 * kLn2));
  Lanes far = 0.0;
  for (const StandIn& of : stand_ins_) {
    far = select(of.active, max(far, mul_add(deviations, of.reach, of.mean)), far);
  }
  const auto along = [&](Lanes radius, Mask where) { return room_along_slopes(radius, where); };
  const GraphPoint origin = {0.0, log_budget - log(priors)};
  SearchResult found = cross_from_above(along, origin, {far, along(far, active)}, kWindow, active);

  if (in_plane_) {
    // That radius is a little too small, and its risk falls at nearly the same rate as the true
    // one.
    constexpr double kProbe = 1e-3;
    const auto around = [&](Lanes radius, Mask where) { return room_in_plane(radius, where); };
    const GraphPoint near = {found.value, around(found.value, active)};
    const Lanes rate =
        (along(near.x * (1 + kProbe), active) - along(near.x, active)) / (kProbe * near.x);
    const Mask short_of = active && !(near.value >= 0.0);
    const Lanes guess = clamp(near.x + (kWindow - 1.1 * near.value) / rate, near.x, far);
    const GraphPoint next = {guess, around(guess, short_of)};
    const Mask still = short_of && !(next.value >= 0.0);
    const GraphPoint low = select(still, next, near);
    const GraphPoint high = select(still, {far, around(far, still)}, next);
    const SearchResult closer = cross_from_above(around, low, high, kWindow, short_of);
    found = {select(short_of, closer.value, near.x), found.converged && closer.converged};
  }
  const Lanes radius = found.value / unit_ * sqrt(monitor_.most);
  return {select(active, radius, kInf), !active || (converged_ && found.converged && radius > 0.0)};
}

}  // namespace ellipsa
