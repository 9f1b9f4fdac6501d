#include "quadform/tails.hpp"

#include <utility>

namespace ellipsa {

Tail Tails::at(Lanes x, Terms terms, const Spread& spread, Mask active) {
  const Mask mild = active && Series::steps(x, terms, spread) <= most_steps_;
  if (!any(mild)) return contour_.tail(x, terms, spread, active);
  const Tail summed = series_.sum<1>({{{x, terms, mild}}})[0];
  const Mask done = mild && summed.converged;
  if (!any(active && !done)) return {false, summed.log_value, summed.slope, true};
  const Tail rest = contour_.tail(x, terms, spread, active && !done);
  return {!done && rest.upper, select(done, summed.log_value, rest.log_value),
          select(done, summed.slope, rest.slope), done || rest.converged};
}

Outcome log_density(Lanes x, Terms terms, const Tail& tail) {
  Lanes value =
      select(tail.log_value > -kInf, tail.log_value + (log(tail.slope) - log(x)), tail.log_value);
  if (any(x == 0.0)) {
    // Near zero the density goes as x^(M - 1).
    const Lanes M = Spread(terms).M;
    Lanes limit = -log_volume(terms);
    for (const Term& term : terms) limit -= select(term.w > 0.0, 0.5 * term.nc, 0.0);
    limit = select(M == 1.0, limit, select(M < 1.0, kInf, -kInf));
    value = select(x == 0.0, limit, value);
  }
  return {value, tail.converged};
}

void TailQueue::Held::append(const Group& from, int lane) {
  // Spare lanes start as copies of a problem, so that they hold no slow or invalid numbers.
  if (terms.empty()) terms.assign(from.terms.begin(), from.terms.end());
  x.set(count, from.x[lane]);
  number.set(count, from.number[lane]);
  for (std::size_t i = 0; i < terms.size(); ++i) {
    terms[i].w.set(count, from.terms[i].w[lane]);
    terms[i].df.set(count, from.terms[i].df[lane]);
    terms[i].nc.set(count, from.terms[i].nc[lane]);
  }
  ++count;
}

TailQueue::Group TailQueue::Held::release() {
  return {x, number, terms, lane_numbers() < std::exchange(count, 0)};
}

void TailQueue::push(const Group& group) {
  const Spread spread(group.terms);
  const Lanes steps = Series::steps(group.x, group.terms, spread);
  if (all(group.active && steps == kInf)) return integrate(group, spread);
  Group rest = group;
  for (std::size_t i = 0; i < lines_.size(); ++i) {
    const Mask here = rest.active && steps <= kLengths[i];
    if (any(here)) join(lines_[i], {group.x, group.number, group.terms, here});
    rest.active = rest.active && !here;
  }
  if (any(rest.active)) push_to_contour(rest);
}

void TailQueue::push_to_contour(const Group& group) {
  for_each_lane(group.active, [&](int lane) {
    for_contour_.append(group, lane);
    if (for_contour_.count == kWidth) integrate(for_contour_.release(), Spread(for_contour_.terms));
  });
}

void TailQueue::join(Line& line, const Group& group) {
  if (all(group.active)) {
    Held& held = line.full[line.waiting];
    held.x = group.x;
    held.number = group.number;
    held.terms.assign(group.terms.begin(), group.terms.end());
    held.count = kWidth;
    return count_in(line);
  }
  for_each_lane(group.active, [&](int lane) {
    line.filling.append(group, lane);
    if (line.filling.count < kWidth) return;
    std::swap(line.filling, line.full[line.waiting]);
    count_in(line);
  });
}

void TailQueue::count_in(Line& line) {
  if (++line.waiting < Series::kAbreast) return;
  line.waiting = 0;
  sum(each<Series::kAbreast>([&](int j) { return line.full[j].release(); }));
}

template <std::size_t B>
void TailQueue::sum(const std::array<Group, B>& groups) {
  const auto tails = series_.sum(each<B>(
      [&](int j) { return Series::Problem{groups[j].x, groups[j].terms, groups[j].active}; }));
  for (std::size_t j = 0; j < B; ++j) {
    const auto& [x, number, terms, active] = groups[j];
    receiver_.take({x, number, terms, active && tails[j].converged}, tails[j]);
    push_to_contour({x, number, terms, active && !tails[j].converged});
  }
}

void TailQueue::integrate(const Group& group, const Spread& spread) {
  receiver_.take(group, contour_.tail(group.x, group.terms, spread, group.active));
}

void TailQueue::flush() {
  for (Line& line : lines_) {
    while (line.waiting > 0) sum<1>({line.full[--line.waiting].release()});
    if (line.filling.count > 0) sum<1>({line.filling.release()});
  }
  if (for_contour_.count > 0) integrate(for_contour_.release(), Spread(for_contour_.terms));
}

}  // namespace ellipsa
