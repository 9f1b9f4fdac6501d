// What one point says about an ellipse, under each measurement model.
//
// The five states that a point sees are written as mean + U e, with e standard normal. A model
// returns the moments of e given the point, and so need not know how many states there are.
#pragma once

#include "extended/state.hpp"

namespace ellipsa::extended {

/// The columns of U: the first three carry all the variance of the shape.
inline constexpr int kShapeColumns = 3;

struct Sighting {
  Shape shape;
  Vector<Plane> offset;  ///< the point less the center: nothing else depends on the origin
  Vector<Plane> sensor;  ///< less the center too
  Matrix<Plane> noise;   ///< a factor of the point's covariance
  Matrix<Seen> U;
};

struct Posterior {
  Vector<Seen> mean;
  Matrix<Seen> cov;
  Lanes log_likelihood;  ///< NaN after an overflow
};

/// The paper's update, for a squared scaling factor that is uniform on [0, 1].
Posterior baum_uniform(const Sighting& sighting);
/// The same for a Gaussian one.
Posterior baum_gaussian(const Sighting& sighting, Lanes mean, Lanes variance);

/// Where the sources lie: evenly in the ellipse, Gaussian with the same covariance, or mostly on
/// the side of the outline that faces the sensor.
enum class Sources { kUniform, kGaussian, kContour };

/// Moment matching against the density of the point.
Posterior mixture(const Sighting& sighting, Sources sources);
/// The same if the point may be false: its likelihood is that density plus `clutter`.
Posterior amid_clutter(const Posterior& if_true, Lanes clutter);

}  // namespace ellipsa::extended
