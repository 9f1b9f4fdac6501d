// The lower tail and the density of the generalized chi-square as a series of positive terms
// (Ruben, "Probability content of regions under spherical normal distributions, IV"), with one
// problem in each lane. docs/methods.md has the recurrence and derives its error bound.
#pragma once

#include <array>
#include <vector>

#include "quadform/terms.hpp"

namespace ellipsa {

/// Holds the work space, so that one object serves a thread's whole batch without allocating.
class Series {
 public:
  /// A step waits for the one before it, so this many groups are best summed side by side.
  static constexpr std::size_t kAbreast = kWidth == 8 ? 3 : 2;

  struct Problem {
    Lanes x;
    Terms terms;
    Mask active;  ///< only lanes in which `steps` is finite
  };

  /// About how many steps each lane would take. Infinite where the series does not apply, or where
  /// the contour is faster. Terms of zero weight make no difference.
  static Lanes steps(Lanes x, Terms terms, const Spread& spread);

  /// For B = 1 or kAbreast groups with equally many terms, which give the same bits. A lane is not
  /// `converged` if its lower tail is so near one that the upper would lose digits.
  template <std::size_t B>
  std::array<Tail, B> sum(const std::array<Problem, B>& problems);

 private:
  /// One term of one group. U and V are the weights h so far, summed with g^j and (j + 1) g^j.
  struct State {
    Lanes g, mg, b, U, V;
  };
  struct Start {
    Lanes p, M, half_nc, log_volume;  ///< the last two make up log a = log_volume - half_nc
  };

  Start load(const Problem& problem, State* states, std::size_t stride);
  Lanes inverse_factorial(Lanes M);

  std::vector<State> states_;
  std::vector<std::size_t> used_;  // the terms that have weight in some lane
  Lanes last_M_ = 0.0, last_inverse_factorial_ = 1.0;
};

}  // namespace ellipsa
