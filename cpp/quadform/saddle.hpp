// The saddle point of exp(K(s) - s x)/s, where K is the cumulant function of a generalized
// chi-square. A crossing at c < 0 gives the lower tail, and one at 0 < c < 1/(2W) the upper.
#pragma once

#include <vector>

#include "quadform/hyperbola.hpp"
#include "quadform/terms.hpp"

namespace ellipsa {

class Saddle {
 public:
  /// Searches in the `active` lanes, where x and some weight are positive and finite. Returns
  /// those in which it succeeded.
  Mask find(Lanes x, Terms terms, const Spread& spread, Mask active);
  /// Keeps the crossing point, and takes term i out of the integrand. Returns its log(1 - 2 w c).
  Lanes remove(int i);

  Mask upper() const { return upper_; }
  const Crossing& crossing() const { return crossing_; }
  /// The crossing point c, in the units of the weights that were given.
  Lanes point() const { return c_ * scale_; }
  /// 1 - 2 w c of term i, to full relative accuracy.
  Lanes gap(int i) const { return scaled_[i].e; }
  /// The logarithm of the tail, given the integral of g along a path through the crossing.
  Lanes log_tail(Lanes of_g) const { return (exponent() + log(v_ * of_g)) * stretch_; }
  /// x times the density is what log_tail makes of this times the integral of f.
  Lanes leverage() const { return x_ * abs(c_); }

 private:
  struct Scaled {
    Lanes w, m, half_nc;
    Exact mean;
    Lanes y, e;  ///< 2 w c, and 1 - y to full relative accuracy
  };
  /// r = P - N, split by sign, and the matching parts of s2.
  struct Slope {
    Lanes P, N, VP, VN;
  };

  void rescale(Lanes x, Terms terms, const Spread& spread);
  Slope move_to(Lanes p);
  Lanes exponent() const;
  Lanes log_of_cut(std::size_t i) const;

  Terms terms_;
  std::vector<Scaled> scaled_;
  Crossing crossing_;
  Mask upper_;
  Lanes scale_, x_, W_, stretch_;
  Lanes p_, c_, v_, delta_;
};

}  // namespace ellipsa
