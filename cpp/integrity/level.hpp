// A protection level that holds for faults of every size and for every covariance within limits.
//
// For each direction in which a fault can move the error, one Gaussian, the stand-in, leaves a ball
// at least as often as the error does without an alert. It depends on neither the size of the fault
// nor the radius. docs/methods.md has the proof, whose letters are used here.
#pragma once

#include <vector>

#include "integrity/memo.hpp"
#include "integrity/monitor.hpp"
#include "linalg/factor.hpp"

namespace ellipsa {

/// Holds the work space, so that one object serves a thread's whole batch. An error on a line is
/// the first coordinate of one in the plane, and the second row of each factor is zero.
class Protection {
 public:
  explicit Protection(bool in_plane) : in_plane_(in_plane) {}

  /// `factor` is a lower triangular one of the error's covariance for unit variances.
  void start(const Matrix<Plane>& factor, const Monitor& monitor, Mask active);
  /// Adds a mode, given the factor for the fit without it. `rounding` is the relative error of
  /// that. Returns where its slope is too steep to be of use, so that the mode counts as not
  /// monitored.
  Mask add(const Matrix<Plane>& without, Lanes prior, Mask one_row, Lanes rounding, Mask active);
  /// The same for a mode of one row, given what it adds to the error for a unit in the parity
  /// vector.
  Mask add(const Vector<Plane>& slope, Lanes prior, Mask active);
  /// The radius that is passed without an alert with no more than this probability.
  Outcome level(Lanes budget, Mask active);

 private:
  struct Mode {
    Matrix<Plane> slopes;  ///< its rows are the semi-axes of the ellipse of Sigma_k - Sigma
    Lanes prior;
    Mask active, one_slope;
  };
  struct StandIn {
    Lanes log_weight;       ///< its mode's prior, over the budget
    Lanes mean, deviation;  ///< along its slope
    Lanes reach;            ///< of the whole covariance: the root of its trace
    std::array<Term, 2> terms;
    Lanes unit;  ///< the terms are those of the squared length times this
    Mask active;
    bool ends_mode;
  };

  Mask keep(Mode mode);
  void find_tangent(Mask active);
  void add_slope(const Vector<Plane>& r, Lanes log_weight, Mask active, bool ends_mode);
  void add_gaussian(const Vector<Plane>& u, Lanes mean, Lanes added, Lanes log_weight, Mask active,
                    bool ends_mode);
  /// The logarithm of the budget over the risk, where share(stand_in, lanes) gives one's part.
  template <class Share>
  Lanes room(const Share& share, Mask active) const;
  Lanes room_along_slopes(Lanes radius, Mask active) const;
  Lanes room_in_plane(Lanes radius, Mask active);

  bool in_plane_;
  Matrix<Plane> F_{{}};  // in units of 1/unit_
  Monitor monitor_{};
  Lanes unit_ = 1.0, rho_ = 0.0, tau_ = 1.0;
  Mask converged_ = true;
  std::vector<Mode> modes_;
  std::vector<StandIn> stand_ins_;
  std::vector<Term> terms_;
  Memo<3, 2> tangents_;
  Tails tails_;
};

}  // namespace ellipsa
