// The update of a state of any size by one point, and the gate before it.
//
// The covariance is split as U U' + rest, where the rest does not involve the five states that a
// point sees. A model turns the identity between U and U' into a covariance M, and the result is
// U M U' + rest. Nothing is subtracted from the ellipse's covariance, which so stays semidefinite.
#pragma once

#include "extended/models.hpp"
#include "simd/elementary.hpp"

namespace ellipsa::extended {

/// Pickles of trackers store these numbers, so their order stays.
enum class Method { kUniformSources, kGaussianSources, kBaumUniform, kBaumGaussian, kContour };

struct Model {
  Method method;
  Lanes scaling_mean, scaling_variance;

  bool is_mixture() const {
    return method != Method::kBaumUniform && method != Method::kBaumGaussian;
  }
  Posterior operator()(const Sighting& sighting) const {
    if (method == Method::kUniformSources) return mixture(sighting, Sources::kUniform);
    if (method == Method::kGaussianSources) return mixture(sighting, Sources::kGaussian);
    if (method == Method::kContour) return mixture(sighting, Sources::kContour);
    if (method == Method::kBaumUniform) return baum_uniform(sighting);
    return baum_gaussian(sighting, scaling_mean, scaling_variance);
  }
};

struct Point {
  Vector<Plane> z;
  Matrix<Plane> noise;  ///< a factor of its covariance
  Vector<Plane> sensor = pair(0.0, 0.0);
  Lanes clutter = 0.0;  ///< the density of false points, over the object's number of points
};

/// Limits the deviations of a and b to a share of their values. The cubature nodes lie sqrt(5)
/// deviations out, so each of them is then a bounded ellipse.
template <class D>
void cap_shape_variance(State<D>& state) {
  constexpr double kLargestShare = 0.4;
  const D n = state.mean.rows();
  Matrix<D>& P = state.cov;
  for (const int k : {kA, kB}) {
    const Real<D> cap = square(kLargestShare * state.mean[k]);
    const Truth<D> over = P(k, k) > cap;
    if (!any(over)) continue;
    const Real<D> kept = cap / P(k, k), unit = 1.0 / sqrt(P(k, k));
    const Vector<D> column = entrywise(state.mean, [&](int i) { return unit * P(k, i); });
    Matrix<D> capped = P - (1.0 - kept) * gram(column);
    for (int i = 0; i < n; ++i) capped(i, k) = capped(k, i) = kept * P(k, i);
    P = select(over, capped, P);
  }
}

/// Five steps of Cholesky's elimination, on the shape first. Returns U and leaves the rest in P.
template <class D>
Matrix<D, Seen> split(Matrix<D>& P) {
  using T = Real<D>;
  constexpr std::array<int, kSeen> kOrder = {kA, kB, kC, kX, kY};
  const D n = P.rows();
  std::array<T, kSeen> floors;
  for (int k = 0; k < kSeen; ++k) floors[k] = noise_level(kSeen) * abs(P(kOrder[k], kOrder[k]));
  Matrix<D, Seen> U(n, {});
  Vector<D> column(n);
  ELLIPSA_UNROLL for (int k = 0; k < kSeen; ++k) {
    const int pivot = kOrder[k];
    const T unit = select(P(pivot, pivot) > floors[k], rsqrt(P(pivot, pivot)), 0.0);
    for (int i = 0; i < n; ++i) {
      column[i] = unit * P(pivot, i);
      if (i == pivot) continue;
      // After a pivot that is mostly rounding, an entry may claim more variance than there is.
      const Truth<D> excessive = square(column[i]) > P(i, i);
      if (!any(excessive)) continue;
      column[i] = select(excessive, copysign(sqrt(max(P(i, i), 0.0)), column[i]), column[i]);
    }
    for (int i = 0; i < n; ++i) {
      U(i, k) = column[i];
      add_multiple(P.row(i), -column[i], column.data(), n);
    }
    for (int i = 0; i < n; ++i) P(pivot, i) = P(i, pivot) = 0.0;
  }
  // So may what is left of extra states that the first five determine.
  for (int i = kSeen; i < n; ++i) {
    P(i, i) = max(0.0, P(i, i));
    column[i] = sqrt(P(i, i));
    for (int j = kSeen; j < i; ++j) {
      const T most = column[i] * column[j];
      P(i, j) = P(j, i) = min(most, max(-most, P(i, j)));
    }
  }
  return U;
}

/// Carries the shape's rows of U from the shape `from` to the mean, so that its uncertainty stays
/// relative to its size. Without this a prior that is too large never recovers.
template <class D>
void transport(Matrix<D, Seen>& U, const Shape& from, const Vector<D>& mean) {
  using T = Real<D>;
  const T a = from_lanes<T>(from.a), b = from_lanes<T>(from.b), c = from_lanes<T>(from.c);
  const T first = mean[kA] / a, second = mean[kB] / b, shear = (mean[kC] - second * c) / a;
  for (int k = 0; k < kSeen; ++k) {
    U(kC, k) = mul_add(shear, U(kA, k), second * U(kC, k));
    U(kA, k) *= first;
    U(kB, k) *= second;
  }
}

/// Updates the state, and returns the log-likelihood of the point.
template <class D>
[[gnu::noinline]] Real<D> update(State<D>& state, const Point& point, const Model& model) {
  using T = Real<D>;
  const D n = state.mean.rows();
  auto& [x, P] = state;
  normalize_signs(state);
  if (model.is_mixture()) cap_shape_variance(state);
  Matrix<D, Seen> U = split(P);
  const Vector<Plane> center = pair(x[kX], x[kY]);
  Sighting sighting = {shape_of(x), point.z - center, point.sensor - center, point.noise,
                       Matrix<Seen>({})};
  std::copy_n(U.data(), kSeen * kSeen, sighting.U.data());

  Posterior e = model(sighting);
  if (any(point.clutter > 0.0)) e = amid_clutter(e, point.clutter);
  const auto times = [](const T* row, const Lanes* by) {
    T sum = 0.0;
    for (int k = 0; k < kSeen; ++k) sum = mul_add(row[k], from_lanes<T>(by[k]), sum);
    return sum;
  };
  for (int i = 0; i < n; ++i) x[i] += times(U.row(i), e.mean.data());
  if (model.is_mixture()) transport(U, sighting.shape, x);
  for (int i = 0; i < n; ++i) {
    std::array<T, kSeen> row;
    for (int k = 0; k < kSeen; ++k) row[k] = times(U.row(i), e.cov.row(k));
    for (int j = 0; j <= i; ++j) P(i, j) = P(j, i) = P(i, j) + dot(row.data(), U.row(j), kSeen);
  }
  normalize_signs(state);
  return from_lanes<T>(e.log_likelihood);
}

/// Gives the area that a scan has taken back to a semi-axis which the noise hides, up to the
/// noise's deviation. Points do not resist the thinning of such an axis, and the shape noise, being
/// relative, would wear it down to nothing. `noise` is a factor, and the result keeps the bits of
/// `after` if there is nothing to give.
inline Shape restore_hidden_axes(const Shape& before, const Shape& after,
                                 const Matrix<Plane>& noise) {
  const auto [a, b, c] = after;
  const Lanes shrinkage = abs(a / before.a) * abs(b / before.b);
  const Matrix<Plane> blur = after.to_disc(noise);
  const Mask may_grow = shrinkage > 1.0 && dot(blur, blur) > 1.0;
  if (!any(may_grow)) return after;
  const Matrix<Plane> axes = eigenvectors(gram(blur));
  const Vector<Plane> deviations = row_norms(axes * blur);
  const Vector<Plane> growth =
      entrywise(deviations, [&](int i) { return max(min(deviations[i], shrinkage), 1.0); });
  const Matrix<Plane> B = by_rows(a, 0.0, c, b) * transpose(scale_rows(inverses(growth), axes));
  const Lanes new_a = norm(B.row(0), 2);
  const Lanes new_b = a / new_a * (b / growth[0] / growth[1]);
  const Lanes new_c = mul_add(B(0, 0) / new_a, B(1, 0), B(0, 1) / new_a * B(1, 1));
  const Mask grows = may_grow && max_abs(growth) > 1.0;
  return {select(grows, new_a, a), select(grows, new_b, b), select(grows, new_c, c)};
}

/// The squared Mahalanobis distance of a point from the center, under the sum of the center's
/// covariance, that of uniform sources and the noise. NaN after an overflow.
template <class D>
Lanes gate_distance2(const State<D>& state, const Point& point) {
  const auto& [x, P] = state;
  const Shape L = shape_of(x);
  const Matrix<Plane> center = by_rows(P(kX, kX), P(kX, kY), P(kY, kX), P(kY, kY));
  const Matrix<Plane> N = L.to_disc(transpose(L.to_disc(center))) + gram(L.to_disc(point.noise));
  const Vector<Plane> u = L.to_disc(point.z - pair(x[kX], x[kY]));
  // On the unit disc the sources have the covariance I/4, and no pivot can be smaller.
  const Lanes first = N(0, 0) + 0.25, slope = N(0, 1) / first;
  const Lanes second = max(0.0, mul_add(-slope, N(0, 1), N(1, 1))) + 0.25;
  const Lanes distance2 = square(u[0]) / first + square(mul_add(-slope, u[0], u[1])) / second;
  return select(all_finite(N), distance2, kNaN);
}

/// The level that a chi-square variable with two degrees of freedom exceeds with probability alpha.
template <class T>
T gate_threshold(T alpha) {
  return -2.0 * log(alpha);
}

}  // namespace ellipsa::extended
