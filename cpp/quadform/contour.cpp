#include "quadform/contour.hpp"

namespace ellipsa {
namespace {

/// The digits that cancellation may cost, as a factor: within the sum, and in one minus the tail.
constexpr double kMostCancellation = 16, kLargestLogTail = -0.02;

Mask is_interior(Lanes x, const Spread& spread) { return x > 0.0 && x < kInf && spread.W > 0.0; }

Mask is_led_by_faint_term(Terms terms, const Spread& spread) {
  Lanes df = 0.0;
  for (const Term& term : terms) df = max(df, select(term.w == spread.W, term.df, 0.0));
  return df < kFaint;
}

}  // namespace

Tail Contour::integrate(Lanes x, Terms terms, const Spread& spread, Mask active, Mask& sound) {
  const Mask found = saddle_.find(x, terms, spread, active);
  path_.lay(saddle_.crossing());
  std::array<double, kWidth> of_f{}, of_g{}, cancellation{};
  for_each_lane(found, [&](int lane) {
    const Integrals integrals = path_.integrate(lane);
    of_f[lane] = integrals.of_f;
    of_g[lane] = integrals.converged ? integrals.of_g : 0;
    cancellation[lane] = integrals.cancellation;
  });
  const Lanes f = Lanes::load(of_f.data()), g = Lanes::load(of_g.data());
  const Tail tail = {saddle_.upper(), saddle_.log_tail(g), saddle_.leverage() * (f / g),
                     f > 0.0 && g > 0.0};
  sound = tail.converged && tail.log_value < kLargestLogTail &&
          Lanes::load(cancellation.data()) <= kMostCancellation;
  return tail;
}

Tail Contour::tail(Lanes x, Terms terms, const Spread& spread, Mask active) {
  const Mask interior = is_interior(x, spread);
  Mask sound = true;
  Tail tail = integrate(x, terms, spread, active && interior, sound);
  if (all(sound)) return tail;

  for_each_lane(active && interior && !sound && is_led_by_faint_term(terms, spread), [&](int lane) {
    const Tail peeled = peel(x[lane], terms, lane);
    tail.upper = choose(only_lane(lane), any(peeled.upper), tail.upper);
    tail.converged = choose(only_lane(lane), any(peeled.converged), tail.converged);
    tail.log_value.set(lane, peeled.log_value[0]);
    tail.slope.set(lane, peeled.slope[0]);
  });
  // Outside the interior one tail is empty. With no weight, all the mass is at zero.
  return {choose(interior, tail.upper, x > 0.0 || (x == 0.0 && spread.W == 0.0)),
          select(interior, tail.log_value, select(is_nan(x), kNaN, -kInf)),
          select(interior, tail.slope, 0.0), !interior || (tail.converged && tail.log_value < 0.0)};
}

}  // namespace ellipsa
