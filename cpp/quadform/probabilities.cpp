#include "quadform/probabilities.hpp"

namespace ellipsa {

Outcome Request::answer(Lanes x, Terms terms, const Tail& tail) const {
  if (quantity == Quantity::kDensity) {
    const Outcome density = log_density(x, terms, tail);
    return {log ? density.value : exp(density.value), density.converged};
  }
  const Mask upper = quantity == Quantity::kUpperTail;
  return {log ? tail.log_probability(upper) : tail.probability(upper), tail.converged};
}

void Probabilities::put(Lanes x, Terms terms, Mask live) {
  const TailQueue::Group group = {x, lane_numbers() + static_cast<double>(items_.first()), terms,
                                  live};
  if (request_.contour_alone) return queue_.push_to_contour(group);
  if (request_.method == Method::kFastest) return queue_.push(group);
  Outcome outcome = laguerre_log(tails_, request_.quantity, x, terms, live);
  if (!request_.log) outcome.value = exp(outcome.value);
  write(group, outcome, cause::kSeriesRefused);
}

void Probabilities::take(const TailQueue::Group& group, const Tail& tail) {
  write(group, request_.answer(group.x, group.terms, tail), cause::kUnconverged);
}

void Probabilities::write(const TailQueue::Group& group, const Outcome& outcome, Cause cause) {
  const auto item = [&](int lane) { return static_cast<std::int64_t>(group.number[lane]); };
  for_each_lane(group.active,
                [&](int lane) { items_.put_late(item(lane), output_, outcome.value[lane]); });
  for_each_lane(group.active && !outcome.converged,
                [&](int lane) { items_.fail_late(item(lane), cause); });
}

}  // namespace ellipsa
