// Q = sum_i w_i chi2(df_i, nc_i) + sd Z, with weights of any sign and a standard normal Z.
#pragma once

#include "quadform/descent.hpp"
#include "quadform/terms.hpp"

namespace ellipsa {

/// One such distribution, with work space. A result that misses its tolerance is left empty.
class SignedForm {
 public:
  /// Takes one lane, in which sd or some weight is not zero.
  void load(Terms terms, double sd, int lane);

  // The point is x + x_error, and finite.
  std::optional<double> log_tail(bool upper, double x, double x_error = 0);
  std::optional<double> log_density(double x, double x_error = 0);
  /// The x at which that tail has probability q in [0, 1], if the support is the whole line.
  std::optional<double> quantile(bool upper, double q);

 private:
  struct Part {
    double w, df, nc;
  };
  /// The size of side Q, where side is 1 or -1.
  struct Extent {
    double mean, sd;
    double W;  ///< the largest positive weight, or zero
  };

  Extent extent(double side, double scale) const;
  /// Sets the integrand of side Q at side x, in units that centre the range of its scales.
  void place(double side, double x, double x_error);
  /// The side of the mean on which x lies. Leaves the integrand placed for it.
  double place_outward(double x, double x_error);
  /// The logarithm of the upper tail, or of the density, of what was placed.
  std::optional<double> invert(bool tail);
  /// Whether that is zero, or so small that its logarithm overflows.
  bool is_out_of_reach() const;
  bool find_saddle(double start);

  std::vector<Part> parts_;
  double sd_ = 0, largest_ = 0, smallest_ = 0;
  // Of what was placed.
  Integrand integrand_;
  Extent extent_{};
  double scale_ = 1;
  std::vector<double> beyond_;  ///< how far each positive branch point lies beyond the first
};

}  // namespace ellipsa
