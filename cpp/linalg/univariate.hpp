// Searches along one variable, for functions that are costly and have no derivative at hand.
//
// A function is called as f(x, where) and need only answer in the lanes `where`. Each lane takes
// its own steps, so no result depends on a neighbour.
#pragma once

#include <vector>

#include "simd/lanes.hpp"

namespace ellipsa {

struct GraphPoint {
  Lanes x, value;
};

inline GraphPoint select(Mask mask, const GraphPoint& yes, const GraphPoint& no) {
  return {select(mask, yes.x, no.x), select(mask, yes.value, no.value)};
}

struct SearchResult {
  Lanes value;
  Mask converged;
};

/// The height of the peak between `left` and `right`, neither of which is higher than `best`. This
/// is the method of Brent ("Algorithms for Minimization without Derivatives", chapter 5).
template <class Function>
SearchResult climb(const Function& f, GraphPoint left, GraphPoint best, GraphPoint right,
                   double tolerance, Mask active) {
  constexpr int kMostSteps = 200;
  constexpr double kGolden = 0.3819660112501051;
  Lanes low = left.x, high = right.x, step = high - low, step_before = step;
  GraphPoint second = select(left.value > right.value, left, right);
  GraphPoint third = select(left.value > right.value, right, left);
  for (int count = 0; count < kMostSteps; ++count) {
    const Lanes longer = select(best.x - low > high - best.x, low, high) - best.x;
    active = active && abs(longer) > 2 * tolerance;
    if (!any(active)) break;
    const Lanes to_second = second.x - best.x, to_third = third.x - best.x;
    const Lanes r = to_second * (third.value - best.value);
    const Lanes q = to_third * (second.value - best.value);
    const Lanes vertex = 0.5 * (to_third * q - to_second * r) / (q - r);
    const Lanes room = min(best.x + vertex - low, high - best.x - vertex);
    const Mask parabolic =
        room > 0.0 && abs(vertex) < 0.5 * abs(step_before) && abs(step_before) > tolerance;
    step_before = select(parabolic, step, longer);
    step = select(parabolic, select(room < 2 * tolerance, copysign(tolerance, longer), vertex),
                  kGolden * longer);

    const Lanes x = best.x + copysign(max(abs(step), tolerance), step);
    const GraphPoint next = {x, f(x, active)};
    const Mask better = active && next.value > best.value;
    const GraphPoint beaten = select(better, best, next);
    best = select(better, next, best);
    low = select(beaten.x < best.x, beaten.x, low);
    high = select(beaten.x > best.x, beaten.x, high);
    const Mask is_second = beaten.value >= second.value;
    third = select(is_second, second, select(beaten.value >= third.value, beaten, third));
    second = select(is_second, beaten, second);
  }
  return {best.value, !active};
}

/// The greatest value of a smooth f on [0, 1]: a grid, and a climb from each of its local maxima.
class Maximizer {
 public:
  /// `cells` is a whole number, large enough to part the peaks. Zero asks for f(1) alone.
  template <class Function>
  SearchResult operator()(const Function& f, Lanes cells, Mask active) {
    const auto at = [&](Lanes position, Mask where) {
      return f(select(position < cells, position / cells, 1.0), where);
    };
    SearchResult result = {-kInf, true};
    grid_.clear();
    for (int k = 0; any(active && cells >= k); ++k) {
      grid_.push_back(at(k, active && cells >= k));
      result.value = select(cells >= k, max(result.value, grid_.back()), result.value);
    }
    GraphPoint left{}, peak = {-1.0, 0.0}, right{};
    for (Mask more = active && cells > 0.0;
         any(more = next_peaks(cells, more, left, peak, right));) {
      // An end of the grid is a peak unless f rises just inside it.
      const Mask at_end = more && (peak.x == 0.0 || peak.x == cells);
      GraphPoint start = peak;
      if (any(at_end)) {
        const Lanes inside = clamp(peak.x, kProbe, cells - kProbe);
        start = select(at_end, {inside, at(inside, at_end)}, peak);
      }
      const Mask climbing = more && (!at_end || start.value > peak.value);
      const SearchResult top = climb(at, left, start, right, kTolerance, climbing);
      result.value = select(climbing, max(result.value, top.value), result.value);
      result.converged = result.converged && top.converged;
    }
    return result;
  }

 private:
  /// In cells. The value is off by the square of these, times the curvature.
  static constexpr double kProbe = 1e-5, kTolerance = 1e-6;
  /// Three values this close, relatively, are a plateau with rounding noise on it.
  static constexpr double kLevel = 1e-14;

  /// Moves each lane on to its next local maximum, and returns the lanes that have one.
  Mask next_peaks(Lanes cells, Mask where, GraphPoint& left, GraphPoint& peak,
                  GraphPoint& right) const {
    Mask found = false;
    for_each_lane(where, [&](int lane) {
      const int last = static_cast<int>(cells[lane]);
      for (int k = static_cast<int>(peak.x[lane]) + 1; k <= last; ++k) {
        const int before = std::max(k - 1, 0), after = std::min(k + 1, last);
        const double a = grid_[before][lane], b = grid_[k][lane], c = grid_[after][lane];
        const bool level = k > 0 && k < last && b - min(a, c) <= kLevel * abs(b);
        if (!(b >= max(a, c) && b > -kInf) || level) continue;
        const Mask here = only_lane(lane);
        left = select(here, {before, a}, left);
        peak = select(here, {k, b}, peak);
        right = select(here, {after, c}, right);
        found = found || here;
        return;
      }
    });
    return found;
  }

  std::vector<Lanes> grid_;
};

/// For an increasing f that is negative at `low` and not at `high`, with 0 <= low.x: an x at which
/// 0 <= f(x) <= window, or else one within rounding of where f stops being negative. In either
/// case f(x) >= 0 was seen, so the answer errs on a known side.
template <class Function>
SearchResult cross_from_above(const Function& f, GraphPoint low, GraphPoint high, Lanes window,
                              Mask active) {
  constexpr int kMostSteps = 300;
  constexpr double kVast = 1e3;
  GraphPoint last = high, before = low;
  Lanes step = kInf, step_before = kInf;
  for (int count = 0; count < kMostSteps; ++count) {
    const Lanes grain = 2 * kEps * high.x;
    active = active && high.value > window && high.x - low.x > 2.0 * grain;
    if (!any(active)) break;
    // A secant aimed at the middle of the window, or bisection if its steps do not shrink.
    const Lanes slope = (last.value - before.value) / (last.x - before.x);
    const Lanes aim = last.x + (0.5 * window - last.value) / slope;
    const Mask trusted = is_finite(slope) && aim >= low.x && aim <= high.x &&
                         max(abs(aim - last.x), grain) < 0.5 * step_before;
    // A bracket that spans decades is halved in the logarithm first.
    const Mask vast = low.x > 0.0 && high.x > kVast * low.x;
    const Lanes middle = select(vast, sqrt(low.x) * sqrt(high.x), 0.5 * low.x + 0.5 * high.x);
    const Lanes x = select(trusted && !vast, clamp(aim, low.x + grain, high.x - grain), middle);
    step_before = step;
    step = abs(x - last.x);
    before = last;
    last = {x, f(x, active)};
    low = select(active && !(last.value >= 0.0), last, low);
    high = select(active && last.value >= 0.0, last, high);
  }
  return {high.x, !active};
}

}  // namespace ellipsa
