// The gradient of the mass of N(o, diag w) in a ball, from the nodes that give its tail.
//
// With e_i = 1/(1 + 2 s w_i) and p_i = o_i e_i, a tail T is the integral of f(s)/s, and its
// derivatives are integrals of f alone. With <y> the integral of f y over that of f/s,
//   d log T/d mean = -2 <p>,   d log T/d cov = <2 s p p' - diag e>,
//   d log T/d (shape matrix/radius^2) = <p p' + diag(w e)>.
// Nothing divides by w, so the covariance may be singular.
#pragma once

#include "quadform/mass.hpp"
#include "quadform/saddle.hpp"

namespace ellipsa {

/// Holds the work space, so that one object serves a thread's whole batch without allocating.
/// Each e_i and s enters over its value at the saddle.
class GradientSum final : Sampler {
 public:
  /// Sums the `active` lanes, where x and some weight are positive. Returns those that converged.
  Mask integrate(Lanes x, Terms terms, const Spread& spread, Mask active);

  const Saddle& saddle() const { return saddle_; }
  // The integrals of f e_i, f e_i e_j and f s e_i e_j over that of f/s, for j <= i.
  Lanes of_e(int i) const { return results_[start_of(i)]; }
  Lanes of_ee(int i, int j) const { return results_[start_of(i) + 1 + 2 * std::size_t(j)]; }
  Lanes of_see(int i, int j) const { return results_[start_of(i) + 2 + 2 * std::size_t(j)]; }

 private:
  static std::size_t start_of(std::size_t row) { return row * (row + 2); }
  void take(Samples& samples) override;

  Saddle saddle_;
  Hyperbola path_;
  int lane_ = 0;
  std::vector<Complex> e_;
  std::vector<Lanes> sums_;     // of one problem, with its nodes on the lanes
  std::vector<Lanes> results_;  // with one problem in each lane
};

/// The gradients of the logarithm of one tail, in coordinates in which the ball has the radius
/// `Level::unit` and the largest deviation is about one. All are zero where a tail is empty.
template <class D>
struct BallGradient {
  Vector<D> mean;
  Matrix<D> cov, shape;
  Mask upper;  ///< whether the tail is the mass outside
  Mask varies, converged;
};

/// For what `ball_terms` gave, and the offset that it turned.
template <class D>
BallGradient<D> ball_gradient(GradientSum& sum, const Level& level, Terms terms,
                              const Vector<D>& offset, Mask active) {
  using T = Real<D>;
  const D n = offset.rows();
  const Spread spread(terms);
  const Mask varies = active && level.x > 0.0 && spread.W > 0.0;
  const Mask converged = sum.integrate(level.x, terms, spread, varies) || !varies;
  const Saddle& saddle = sum.saddle();
  const auto kept = [&](Lanes entry) { return from_lanes<T>(select(varies, entry, 0.0)); };

  BallGradient<D> G = {offset, Matrix<D>(n, n), Matrix<D>(n, n), saddle.upper(), varies, converged};
  const Lanes inverse_s = -level.unit / saddle.point();
  Vector<D> sp(n);
  for (int i = 0; i < n; ++i) {
    const Lanes w = terms[i].w * level.unit;
    // Beside the branch point of an upper tail only the saddle has the digits of 1 + 2 s w.
    const Lanes se =
        1.0 / select(saddle.upper(), inverse_s * saddle.gap(i), mul_add(2.0, w, inverse_s));
    sp[i] = from_lanes<T>(se * (level.unit * offset[i]));
    G.mean[i] = kept(-2.0 * sp[i] * sum.of_e(i));
    for (int j = 0; j <= i; ++j) {
      const Lanes own = i == j ? se * sum.of_e(i) : 0.0;
      G.cov(i, j) = G.cov(j, i) = kept(2.0 * sp[i] * sp[j] * sum.of_see(i, j) - own);
      G.shape(i, j) = G.shape(j, i) = kept(inverse_s * sp[i] * sp[j] * sum.of_ee(i, j) + w * own);
    }
  }
  return G;
}

/// What turns the gradient of the logarithm of the tail `from` into that of the tail `to`, or of
/// its logarithm. Each mask is true for the upper tail.
inline Lanes gradient_factor(const Tail& tail, Mask from, Mask to, bool logarithm) {
  const Mask same = choose(from, to, !to);
  const Lanes log_from = tail.log_probability(from);
  if (!logarithm) return select(same, 1.0, -1.0) * exp(log_from);
  return select(same, 1.0, -exp(log_from - tail.log_probability(to)));
}

}  // namespace ellipsa
