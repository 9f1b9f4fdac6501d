#include "quadform/integrand.hpp"

#include <tuple>

#include "linalg/checkpoint.hpp"

namespace ellipsa {
namespace {

/// A term this near its mean is expanded about it, which avoids cancellation against x.
bool is_centred(const Integrand::Factor& factor, Point s) {
  return taxicab(s) <= 0.5 * abs(factor.p);
}

}  // namespace

Integrand::Expansion Integrand::expand() {
  checkpoint(static_cast<int>(factors.size()));
  Expansion at{};
  at.unit = 1 / sd;
  for (Factor& factor : factors) {
    std::tie(factor.distance, factor.inverse) = modulus_and_inverse(factor.q);
    factor.lam = factor.half_nc * (factor.p * factor.inverse);
    at.unit = min(at.unit, factor.distance);
  }
  const auto add = [&](Point first, Point second) {
    at.first += first;
    at.second += second;
    (first.real() > 0 ? at.P : at.N) += abs(first.real());
    (first.real() > 0 ? at.VP : at.VN) += second.real();
  };
  Exact delta = {x, x_error};
  for (const Factor& factor : factors) {
    const Point A = at.unit * factor.inverse;
    Point pull = factor.m + factor.lam;
    if (is_centred(factor, s)) {
      const Point y = s / factor.p;
      pull = y * (factor.m + factor.lam * (2.0 - y));
      const Exact rest = two_sum(delta.value, -factor.mean);
      delta = {rest.value, delta.error + (rest.error - factor.mean_error)};
    }
    add(A * pull, A * (A * (factor.m + 2.0 * factor.lam)));
  }
  at.delta = (delta.value + delta.error)[0];
  add(-at.delta * at.unit, 0);
  add((sd * s) * (sd * at.unit), square(sd * at.unit));
  return at;
}

double Integrand::exponent(const Expansion& at) const {
  const double c = s.real();
  Sum sum(c * (0.5 * sd * (sd * c) - at.delta), factors.size());
  for (const Factor& factor : factors) {
    if (factor.p == 0) continue;
    const double y = c / factor.p, q = factor.q.real();
    const double shift = factor.half_nc * (c / q);
    if (is_centred(factor, s)) {
      sum += shift * y - factor.m * log_near_one(q / factor.p, -y).excess;
    } else {
      sum += shift - factor.m * log_ratio(q, factor.p);
    }
  }
  return sum.value()[0];
}

double Integrand::excess() const {
  Exact sum = {-1.0, 0.0};
  for (const Factor& factor : factors) {
    const Exact next = two_sum(sum.value, factor.m);
    sum = {next.value, sum.error + next.error};
  }
  return (sum.value + sum.error)[0];
}

Integrand::Phase Integrand::phase(const Expansion& at) const {
  Phase phase{};
  const auto add = [&](double part) { phase = {phase.value + part, phase.size + abs(part)}; };
  add(-at.delta * s.imag());
  add((sd * s.real()) * (sd * s.imag()));
  for (const Factor& factor : factors) {
    if (is_centred(factor, s)) {
      const Point y = s / factor.p;
      const double excess = careful_log_excess({y.real(), abs(y.imag())}).im[0];
      add(factor.m * (factor.p > 0 ? -excess : excess));
      add((factor.lam * y * y).imag());
    } else {
      add(-factor.m * arg(factor.p > 0 ? factor.q : -factor.q));
      add(factor.lam.imag());
    }
  }
  return phase;
}

}  // namespace ellipsa
