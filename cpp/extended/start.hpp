// A first state, from an ellipse or from the points of one scan.
#pragma once

#include "extended/state.hpp"

namespace ellipsa::extended {

/// The relative variance of a semi-axis that is only a guess.
inline constexpr double kRoughSize = 0.09;

/// The state of the ellipse with lower Cholesky factor F. Extra states are zero and certain.
template <class D>
State<D> start(D n, const Vector<Plane>& center, const Matrix<Plane>& F,
               const Matrix<Plane>& center_cov, Lanes size_variance) {
  State<D> state = {{n, {}, 0.0}, {n, n, 0.0}};
  for (const int i : {kX, kY}) {
    state.mean[i] = center[i];
    for (const int j : {kX, kY}) state.cov(i, j) = center_cov(i, j);
  }
  set_shape(state.mean, Shape::of(F));
  add_shape_noise(state, size_variance, 0.0);
  return state;
}

struct SourceSpread {
  Matrix<Plane> factor;  ///< of the covariance of the sources
  Lanes size_variance;
  Mask found;  ///< false if the points say nothing of the size along some direction
};

/// The sources behind `count` points with a given scatter matrix and noise factor, all in a unit in
/// which the larger of the two is near one.
inline SourceSpread spread_of_sources(const Matrix<Plane>& scatter, Lanes count,
                                      const Matrix<Plane>& noise) {
  // Two imaginary points on a circle of the same size keep a short scan from being flat.
  const Lanes dof = count - 1.0;
  const Matrix<Plane> S = 1.0 / (dof + 2.0) * (scatter + trace(scatter) / dof * identity(Plane{}));
  const Matrix<Plane> axes = eigenvectors(S - gram(noise));

  // What is left beside the noise is taken as no less than the noise's own sampling error.
  const Matrix<Plane> total = axes * S * transpose(axes), blur = gram(axes * noise);
  Vector<Plane> deviations({});
  Lanes size_variance = 0.0;
  for (int i = 0; i < 2; ++i) {
    const Lanes variance = max(total(i, i) - blur(i, i), blur(i, i) * sqrt(2.0 / dof));
    deviations[i] = sqrt(variance);
    size_variance += square(1.0 + blur(i, i) / variance) / (4.0 * dof);
  }
  const Lanes thinnest = min(deviations[0], deviations[1]);
  return {triangularize(transpose(scale_rows(deviations, axes))), min(size_variance, kRoughSize),
          count > 1.0 && thinnest > noise_level(2) * max_abs(deviations)};
}

}  // namespace ellipsa::extended
