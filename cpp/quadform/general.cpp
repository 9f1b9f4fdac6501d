#include "quadform/general.hpp"

#include "quadform/quantile.hpp"

namespace ellipsa {

void General::fold(const Form& form) {
  Lanes positive = 0.0, negative = 0.0;
  for (const Term& term : form.terms) {
    positive = max(positive, term.w);
    negative = max(negative, -term.w);
  }
  has_normal_ = form.sd > 0.0;
  two_sided_ = (positive > 0.0 && negative > 0.0) || has_normal_;
  reflected_ = negative > positive;
  largest_ = max(positive, negative);
  lesser_mean_ = lesser_size_ = total_ = 0.0;
  folded_.clear();
  for (const auto& [w, df, nc] : form.terms) {
    const Mask lesser = choose(reflected_, w > 0.0, w < 0.0);
    folded_.push_back({select(lesser, 0.0, abs(w)), df, nc});
    lesser_mean_ += select(lesser, w * (df + nc), 0.0);
    lesser_size_ += select(lesser, abs(w) * (df + nc + 1.0), 0.0);
    total_ += select(w == 0.0, 0.0, df + nc);
  }
}

// The saddle lies no further out than 1/W + (2 + total)/y. Replacing terms by their mean changes
// the integrand by about the square of that times their size.
Mask General::is_lesser_constant(Lanes y) const {
  constexpr double kUnseen = 1e-8;
  y = select(reflected_, -y, y);
  return two_sided_ && !has_normal_ && y > 0.0 && y < kInf &&
         lesser_size_ / largest_ + (2.0 + total_) * (lesser_size_ / y) <= kUnseen;
}

Exact General::absorb_lesser(Exact y) {
  const Mask constant = is_lesser_constant(y.value);
  two_sided_ = two_sided_ && !constant;
  const Exact moved = two_sum(y.value, -lesser_mean_);
  return {select(constant, moved.value, y.value), y.error + select(constant, moved.error, 0.0)};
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
  const Exact y = two_sum(x, -form.offset), own = absorb_lesser(y);
  const Mask of_upper = choose(reflected_, !upper, upper);
  Mask descent = needs_descent(own);
  const Tail tail =
      tails_.at(select(reflected_, -own.value, own.value), folded_, active && !descent);
  Outcome outcome = {logarithm ? tail.log_probability(of_upper) : tail.probability(of_upper),
                     tail.converged};
  if (const Mask mixed = active && descent && two_sided_ && !has_normal_; any(mixed)) {
    const auto [both, found] = hyperbola_.at(y.value, form.terms, mixed);
    const Lanes value = logarithm ? both.log_probability(upper) : both.probability(upper);
    outcome = {select(found, value, outcome.value), outcome.converged || found};
    descent = descent && !found;
  }
  solve_each(active && descent, form, outcome, [&](int lane) {
    const auto value = signed_.log_tail(upper, y.value[lane], y.error[lane]);
    return value && !logarithm ? exp(*value) : value;
  });
  return outcome;
}

Outcome General::log_density(Lanes x, const Form& form, Mask active) {
  fold(form);
  const Exact y = two_sum(x, -form.offset), own = absorb_lesser(y);
  Mask descent = needs_descent(own);
  const Lanes point = select(reflected_, -own.value, own.value);
  Outcome outcome =
      ellipsa::log_density(point, folded_, tails_.at(point, folded_, active && !descent));
  // Near the offset the density's integrand may fall and then level out, which ends the sum early.
  const Mask decays = abs(y.value) >= 0.1 * largest_;
  if (const Mask mixed = active && descent && two_sided_ && !has_normal_ && decays; any(mixed)) {
    const auto [both, found] = hyperbola_.at(y.value, form.terms, mixed);
    outcome = {select(found, both.log_value + log(both.slope), outcome.value),
               outcome.converged || found};
    descent = descent && !found;
  }
  solve_each(active && descent, form, outcome,
             [&](int lane) { return signed_.log_density(y.value[lane], y.error[lane]); });
  return outcome;
}

Outcome General::quantile(Lanes q, bool upper, const Form& form, Mask active) {
  fold(form);
  const Mask faint = is_lesser_constant(select(reflected_, -kHuge, kHuge));
  Mask descent = two_sided_ && !is_nan(q);
  Outcome outcome = ellipsa::quantile(tails_, q, choose(reflected_, !upper, upper), folded_,
                                      active && (!descent || faint));
  outcome.value = select(reflected_, -outcome.value, outcome.value);
  const Mask constant = faint && outcome.converged && is_lesser_constant(outcome.value);
  outcome.value += select(constant, lesser_mean_, -0.0);
  descent = descent && !constant;
  if (const Mask mixed = active && descent && !has_normal_; any(mixed)) {
    const auto [value, found] = hyperbola_.quantile(q, upper, form.terms, mixed);
    outcome = {select(found, value, outcome.value), outcome.converged || found};
    descent = descent && !found;
  }
  solve_each(active && descent, form, outcome,
             [&](int lane) { return signed_.quantile(upper, q[lane]); });
  return {outcome.value + form.offset, outcome.converged};
}

}  // namespace ellipsa
