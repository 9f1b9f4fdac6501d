// The ellipsoid of least volume around a set of points.
//
// Lift each point to q = (y, 1). The weights u >= 0 that maximise log det M - sum u, with
// M = sum u q q', make q' M^-1 q <= 1 the least ellipsoid. At most d (d + 1)/2 weights are needed
// in d = n + 1 dimensions, so an interior-point method solves a working set a little larger than
// that, and the points that stick out farthest replace those of least weight (Sun and Freund,
// "Computation of minimum-volume covering ellipsoids").
//
// The points come as a `Cloud` (see cloud.hpp).
#pragma once

#include "linalg/solvers.hpp"
#include "sets/ellipsoid.hpp"

namespace ellipsa {

template <class T>
struct Enclosed {
  Ellipsoid<Runtime<T>> ellipsoid;
  MaskOf<T> converged;
};

namespace detail {

template <class Cloud>
class Encloser {
 public:
  using T = typename Cloud::Number;
  using D = Many<T>;
  using Point = Vector<Runtime<T>>;
  using Flags = MaskOf<T>;

  Encloser(const Cloud& cloud, int slots)
      : cloud_(cloud),
        n_{cloud.dim()},
        d_{n_ + 1},
        count_(cloud.count()),
        slots_{slots},
        origin_(n_),
        scale_(n_),
        lengths_(n_),
        basis_(n_, n_),
        lifted_(slots_, d_),
        u_(slots_),
        L_(d_, d_) {}

  Enclosed<T> enclose(Flags open) {
    find_frame();
    T gap = kInf, rounds_near = 0.0;
    for (int round = 0; round < kMostRounds && any(open); ++round) {
      weigh(open);
      Matrix<D> worst(d_, d_);
      const Vector<D> excess = find_worst(worst);
      gap = -kInf;
      for (int group = 0; group < d_; ++group) gap = max(gap, excess[group]);
      rounds_near += select(gap < kNear, 1.0, 0.0);
      open = open && gap > kAim && rounds_near < kMostRoundsNear && slots_ < count_ &&
             round + 1 < kMostRounds;
      exchange(worst, excess, open);
    }
    return {assemble(), abs(gap) <= kTolerance};
  }

 private:
  /// A gap g bounds the excess volume by a factor (1 + g)^((n + 1)/2).
  static constexpr double kAim = 1e-10, kTolerance = 1e-7;
  static constexpr int kMostRounds = 300, kMostSteps = 60, kMostPasses = 24;
  /// Where more points touch than carry weight, exchanges only replace them by others like them.
  static constexpr double kNear = 1e-4, kMostRoundsNear = 8;

  /// The point that sticks out farthest in each of d groups, and by how much.
  Vector<D> find_worst(Matrix<D>& worst) const {
    const Matrix<D> inverse = solve_lower(L_, identity(d_));
    const T unit = dot(u_, Vector<D>(slots_, {}, 1.0)) / (rank_ + 1.0);
    Vector<D> excess(d_, {}, -kInf), q(d_);
    int group = 0;
    cloud_.scan([&](Point& x) {
      lift(x, q.data());
      T level = 0.0;
      for (int i = 0; i < d_; ++i) level += square(dot(inverse.row(i), q.data(), i + 1));
      level = mul_add(level, unit, -1.0);
      copy_where(level > excess[group], q.data(), worst.row(group));
      excess[group] = max(excess[group], level);
      group = group + 1 < d_ ? group + 1 : 0;
    });
    for (group = 0; group < d_; ++group) cloud_.keep_greatest(excess[group], worst.row(group), d_);
    return excess;
  }

  void copy_where(Flags where, const T* from, T* to) const {
    if (!any(where)) return;
    for (int i = 0; i < d_; ++i) to[i] = select(where, from[i], to[i]);
  }

  void lift(Point& x, T* q) const {
    for (int i = 0; i < n_; ++i) x[i] = (x[i] - origin_[i]) / scale_[i];
    for (int k = 0; k < n_; ++k) {
      const T along = dot(basis_.row(k), x.data(), n_);
      add_multiple(x.data(), -along, basis_.row(k), n_);
      q[k] = select(lengths_[k] > 0.0, along / lengths_[k], 0.0);
    }
    q[n_] = 1.0;
  }

  // Takes as each axis the way to the point farthest from the plane of the earlier ones. That gives
  // the rank, coordinates within [-1, 1], and a simplex to start the working set with.
  void find_frame() {
    Vector<D> q(d_), far(n_);
    Point x = cloud_.point(0);
    std::copy_n(x.data(), n_, origin_.data());
    scale_ = Vector<D>(n_, {}, kTiny);
    cloud_.scan([&](const Point& y) {
      for (int i = 0; i < n_; ++i) scale_[i] = max(scale_[i], power_of_two(y[i]));
    });
    for (int i = 0; i < n_; ++i) cloud_.keep_greatest(scale_[i]);
    basis_ = Matrix<D>(n_, n_, 0.0);
    lengths_ = Vector<D>(n_, {}, 0.0);
    Matrix<D> corners(n_, n_, 0.0);
    rank_ = 0.0;
    for (int k = 0; k < n_ && any(rank_ == k); ++k) {
      T farthest = -1.0;
      cloud_.scan([&](const Point& y) {
        x = y;
        lift(x, q.data());
        const Flags better = dot(x, x) > farthest;
        if (!any(better)) return;
        farthest = max(dot(x, x), farthest);
        for (int i = 0; i < n_; ++i) corners(k, i) = select(better, y[i], corners(k, i));
      });
      cloud_.keep_greatest(farthest, corners.row(k), n_);
      std::copy_n(corners.row(k), n_, x.data());
      lift(x, q.data());
      std::copy_n(x.data(), n_, far.data());
      far = far - transposed_times(basis_, basis_ * far);
      const Flags counts = rank_ == k && norm(far) > noise_level(n_);
      lengths_[k] = select(counts, norm(far), 0.0);
      for (int i = 0; i < n_; ++i) basis_(k, i) = select(counts, far[i] / lengths_[k], 0.0);
      rank_ += select(counts, 1.0, 0.0);
    }
    for (int s = 0; s < slots_; ++s) {
      x = cloud_.point(static_cast<int>(std::int64_t{s} * count_ / slots_));
      for (int i = 0; slots_ < count_ && s > 0 && s <= n_ && i < n_; ++i) {
        x[i] = select(rank_ >= s, corners(s - 1, i), x[i]);
      }
      lift(x, lifted_.row(s));
    }
  }

  /// The Cholesky factor of M. An axis beyond the rank gets a one.
  Matrix<D> factor_moments() const {
    Matrix<D> M(d_, d_, 0.0);
    for (int s = 0; s < slots_; ++s) {
      for (int i = 0; i < d_; ++i)
        add_multiple(M.row(i), u_[s] * lifted_(s, i), lifted_.row(s), d_);
    }
    for (int k = 0; k < n_; ++k) M(k, k) += select(lengths_[k] > 0.0, 0.0, 1.0);
    return cholesky(M);
  }

  // Primal-dual Newton steps on q' M^-1 q + z = 1 and u z = mu, as mu falls.
  void weigh(Flags open) {
    u_ = select(open, Vector<D>(slots_, {}, (rank_ + 1.0) / T(slots_)), u_);
    Vector<D> z(slots_, {}, 1.0);
    T fall = 0.3;
    for (int step = 0;; ++step) {
      L_ = factor_moments();
      Matrix<D> N = gram(transpose(solve_lower(L_, transpose(lifted_))));
      const T mean = dot(u_, z) / T(slots_), mu = max(fall * mean, 1e-14 / slots_);
      T largest = 0.0, total = 0.0;
      Vector<D> du(slots_);
      for (int s = 0; s < slots_; ++s) {
        largest = max(largest, N(s, s));
        total += u_[s];
        du[s] = N(s, s) - 1.0 + mu / u_[s];
      }
      open = open && largest * total > (rank_ + 1.0) * (1 + kAim / 100);
      if (!any(open) || step == kMostSteps) return;
      checkpoint();
      N = entrywise(N, [&](int i) { return square(N[i]); });
      for (int s = 0; s < slots_; ++s)
        N(s, s) = mul_add(1 + noise_level(slots_), N(s, s), z[s] / u_[s]);
      const Definite<D> solver(N);
      du = solver.finish(solver.reduce(du));
      const Vector<D> dz = entrywise(z, [&](int s) { return (mu - z[s] * du[s]) / u_[s] - z[s]; });
      T limit = 0.0;
      for (int s = 0; s < slots_; ++s) limit = max(limit, max(-du[s] / u_[s], -dz[s] / z[s]));
      const T length = 1.0 / max(limit / 0.99, 1.0);
      u_ = select(open, u_ + length * du, u_);
      z = z + length * dz;
      fall = clamp(1.0 - length, 0.03, 0.5);
    }
  }

  void exchange(const Matrix<D>& worst, const Vector<D>& excess, Flags open) {
    Vector<D> weight = u_;
    for (int group = 0; group < d_ && any(open); ++group) {
      T least = kInf;
      for (int s = 0; s < slots_; ++s) least = min(least, weight[s]);
      Flags homeless = open && excess[group] > kAim;
      for (int s = 0; s < slots_; ++s) {
        const Flags here = homeless && weight[s] == least;
        copy_where(here, worst.row(group), lifted_.row(s));
        weight[s] = select(here, kInf, weight[s]);
        homeless = homeless && !here;
      }
    }
  }

  // The weighted mean and covariance give the center and the shape. The size comes from the points
  // themselves, measured as `contains` will measure them.
  Ellipsoid<Runtime<T>> assemble() const {
    const Matrix<D> points = transpose(columns(lifted_, 0, n_));
    const Vector<D> mean = (1.0 / dot(u_, Vector<D>(slots_, {}, 1.0))) * (points * u_);
    Matrix<D> spread(n_, slots_);
    for (int k = 0; k < n_; ++k) {
      for (int s = 0; s < slots_; ++s) spread(k, s) = sqrt(u_[s]) * (points(k, s) - mean[k]);
    }
    const Matrix<D> frame = scale_rows(scale_, transpose(scale_rows(lengths_, basis_)));
    const Vector<D> center = origin_ + frame * mean;
    const Matrix<D> factor = standard_factor(frame * triangularize(spread));
    Ellipsoid<Runtime<T>> E = {Point(cloud_.dim()), Matrix<Runtime<T>>(cloud_.dim(), cloud_.dim())};
    std::copy_n(center.data(), center.size(), E.center.data());
    std::copy_n(factor.data(), factor.size(), E.factor.data());
    // Scaling a thin ellipsoid rounds its gauge anew, so each pass leaves four times the room.
    for (int pass = 0; pass < kMostPasses; ++pass) {
      T level = 0.0;
      cloud_.scan([&](const Point& x) {
        const Point u = whiten_point(E, x).coordinates;
        level = max(level, dot(u, u));
      });
      cloud_.keep_greatest(level);
      const Flags loose = level > 1 + kBoundarySlack;
      if (pass > 0 && !any(loose)) break;
      const T growth = select(loose, sqrt(level) * (1 + std::ldexp(1.0, 2 * pass - 43)), 1.0);
      E.factor = (pass == 0 ? sqrt(level) : growth) * E.factor;
    }
    return E;
  }

  const Cloud& cloud_;
  D n_, d_;
  int count_;
  D slots_;
  Vector<D> origin_, scale_, lengths_;
  Matrix<D> basis_;   // orthonormal rows, then rows of zeros
  Matrix<D> lifted_;  // the working set
  Vector<D> u_;
  Matrix<D> L_;
  T rank_;
};

}  // namespace detail

/// A working set that is too small for all the points that touch starts again with twice the slots.
template <class Cloud>
auto enclose_points(const Cloud& cloud, MaskOf<typename Cloud::Number> open) {
  constexpr int kMostSlotsToDouble = 1000;  // the work grows with their cube
  const int n = cloud.dim();
  int slots = std::min(cloud.count(), (n + 1) * (n + 4) / 2);
  auto found = detail::Encloser(cloud, slots).enclose(open);
  while (any(open = open && !found.converged) && slots < cloud.count() &&
         slots <= kMostSlotsToDouble) {
    slots = std::min(2 * slots, cloud.count());
    const auto again = detail::Encloser(cloud, slots).enclose(open);
    found = {select(open, again.ellipsoid, found.ellipsoid),
             choose(open, again.converged, found.converged)};
  }
  return found;
}

}  // namespace ellipsa
