#include "quadform/general.hpp"

#include "quadform/quantile.hpp"

namespace ellipsa {

void General::fold(const Form& form) {
  Mask positive = false, negative = false;
  folded_.clear();
  for (const auto& [w, df, nc] : form.terms) {
    positive = positive || w > 0.0;
    negative = negative || w < 0.0;
    folded_.push_back({abs(w), df, nc});
  }
  two_sided_ = (positive && negative) || form.sd > 0.0;
  reflected_ = negative && !two_sided_;
}

Mask General::needs_descent(const Exact& y) const {
  // `Tails` takes y rounded, which shows where the distribution is narrow and far from zero.
  constexpr double kVisible = 1e-14, kNarrow = 100;
  const Spread spread(folded_);
  const Mask rounded = spread.W > 0.0 && spread.mean > kNarrow * spread.sd &&
                       abs(y.error) > kVisible * spread.W * spread.sd;
  return is_finite(y.value) && (two_sided_ || rounded);
}

template <class Solve>
void General::solve_each(Mask where, const Form& form, Outcome& outcome, const Solve& solve) {
  for_each_lane(where, [&](int lane) {
    signed_.load(form.terms, form.sd[lane], lane);
    const std::optional<double> value = solve(lane);
    outcome.value.set(lane, value.value_or(kNaN));
    outcome.converged = choose(only_lane(lane), value.has_value(), outcome.converged);
  });
}

Outcome General::probability(Lanes x, bool upper, bool logarithm, const Form& form, Mask active) {
  fold(form);
  const Exact y = two_sum(x, -form.offset);
  const Mask descent = needs_descent(y), of_upper = choose(reflected_, !upper, upper);
  const Tail tail = tails_.at(select(reflected_, -y.value, y.value), folded_, active && !descent);
  Outcome outcome = {logarithm ? tail.log_probability(of_upper) : tail.probability(of_upper),
                     tail.converged};
  solve_each(active && descent, form, outcome, [&](int lane) {
    const auto value = signed_.log_tail(upper, y.value[lane], y.error[lane]);
    return value && !logarithm ? exp(*value) : value;
  });
  return outcome;
}

Outcome General::log_density(Lanes x, const Form& form, Mask active) {
  fold(form);
  const Exact y = two_sum(x, -form.offset);
  const Mask descent = needs_descent(y);
  const Lanes point = select(reflected_, -y.value, y.value);
  Outcome outcome =
      ellipsa::log_density(point, folded_, tails_.at(point, folded_, active && !descent));
  solve_each(active && descent, form, outcome,
             [&](int lane) { return signed_.log_density(y.value[lane], y.error[lane]); });
  return outcome;
}

Outcome General::quantile(Lanes q, bool upper, const Form& form, Mask active) {
  fold(form);
  const Mask descent = two_sided_ && !is_nan(q);
  Outcome outcome =
      ellipsa::quantile(tails_, q, choose(reflected_, !upper, upper), folded_, active && !descent);
  outcome.value = select(reflected_, -outcome.value, outcome.value);
  solve_each(active && descent, form, outcome,
             [&](int lane) { return signed_.quantile(upper, q[lane]); });
  return {outcome.value + form.offset, outcome.converged};
}

}  // namespace ellipsa
