// The generalized chi-square in full: weights of any sign, a normal term and an offset.
#pragma once

#include "quadform/signed.hpp"
#include "quadform/tails.hpp"
#include "quadform/two_sided.hpp"

namespace ellipsa {

/// sum_i w_i chi2(df_i, nc_i) + sd Z + offset.
struct Form {
  Terms terms;
  Lanes sd, offset;
};

/// Sends each lane to `Tails` if its weights have one sign, as it is or reflected. Otherwise it
/// goes along the hyperbola if it is ordinary, or else down the path of steepest descent. NaN gives
/// NaN.
class General {
 public:
  explicit General(Tails& tails) : tails_(tails) {}

  Outcome probability(Lanes x, bool upper, bool logarithm, const Form& form, Mask active);
  Outcome log_density(Lanes x, const Form& form, Mask active);
  Outcome quantile(Lanes q, bool upper, const Form& form, Mask active);

 private:
  /// Sets the members below. The lesser sign's terms are left out of `folded_`.
  void fold(const Form& form);
  /// Where those terms are as good as a constant for the others at y, as the rounding noise in
  /// eigenvalues is.
  Mask is_lesser_constant(Lanes y) const;
  /// Takes their mean from y where they are, so that the lane has one sign.
  Exact absorb_lesser(Exact y);
  /// The lanes at x - offset = y that `Tails` does not serve.
  Mask needs_descent(const Exact& y) const;
  /// Replaces the lanes `where` of `outcome` by solve(lane).
  template <class Solve>
  void solve_each(Mask where, const Form& form, Outcome& outcome, const Solve& solve);

  Tails& tails_;
  TwoSided hyperbola_;
  SignedForm signed_;
  std::vector<Term> folded_;  ///< with the sizes of the weights
  Mask two_sided_, reflected_, has_normal_;
  Lanes lesser_mean_, lesser_size_, total_, largest_;
};

}  // namespace ellipsa
