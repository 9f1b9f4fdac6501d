// The ellipsoid of least volume around a set of points.
//
// Lift each point to q = (y, 1). The weights u >= 0 that maximise log det M - sum u, with
// M = sum u q q', make q' M^-1 q <= 1 the least ellipsoid. At most d (d + 1)/2 weights are needed
// in d = n + 1 dimensions, so an interior-point method solves a working set a little larger than
// that, and the points that stick out farthest replace those of least weight (Sun and Freund,
// "Computation of minimum-volume covering ellipsoids").
#pragma once

#include "linalg/solvers.hpp"
#include "sets/ellipsoid.hpp"

namespace ellipsa {

template <class T>
class Encloser {
 public:
  using D = Many<T>;
  using Flags = MaskOf<T>;

  Encloser(int n, int count)
      : n_{n},
        d_{n + 1},
        count_(count),
        slots_{static_cast<int>(std::min<std::int64_t>(count, std::int64_t{n + 1} * (n + 4) / 2))},
        origin_(n_),
        scale_(n_),
        lengths_(n_),
        basis_(n_, n_),
        lifted_(slots_, d_),
        u_(slots_),
        L_(d_, d_) {}

  /// `read(j, x)` stores point j in x, and `go_on()` says whether the result is still wanted.
  template <class Read, class GoOn>
  Ellipsoid<D> enclose(const Read& read, Flags active, const GoOn& go_on, Flags& converged) {
    find_frame(read);
    Flags open = active;
    T gap = kInf;
    for (int round = 0; round < kMostRounds && any(open) && go_on(); ++round) {
      weigh(open, go_on);
      Matrix<D> worst(d_, d_);
      Vector<D> excess(d_, {}, -kInf), x(n_), q(d_);
      const T total = dot(u_, Vector<D>(slots_, {}, 1.0));
      gap = -kInf;
      for (int j = 0; j < count_; ++j) {
        read(j, x);
        lift(x, q.data());
        const Vector<D> y = solve_lower(L_, q);
        const T level = dot(y, y) * total / (rank_ + 1.0) - 1.0;
        const int group = j % d_;
        copy_where(level > excess[group], q.data(), worst.row(group));
        excess[group] = max(level, excess[group]);
        gap = max(gap, level);
      }
      open = open && gap > kAim && slots_ < count_ && round + 1 < kMostRounds;
      exchange(worst, excess, open);
    }
    converged = abs(gap) <= kTolerance;
    return assemble(read);
  }

 private:
  /// A gap g bounds the excess volume by a factor (1 + g)^((n + 1)/2).
  static constexpr double kAim = 1e-10, kTolerance = 1e-7;
  static constexpr int kMostRounds = 300, kMostSteps = 60;

  void copy_where(Flags where, const T* from, T* to) const {
    for (int i = 0; any(where) && i < d_; ++i) to[i] = select(where, from[i], to[i]);
  }

  void lift(Vector<D>& x, T* q) const {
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
  template <class Read>
  void find_frame(const Read& read) {
    Vector<D> x(n_), q(d_), far(n_);
    read(0, origin_);
    scale_ = Vector<D>(n_, {}, kTiny);
    for (int j = 0; j < count_; ++j) {
      read(j, x);
      for (int i = 0; i < n_; ++i) scale_[i] = max(scale_[i], power_of_two(x[i]));
    }
    basis_ = Matrix<D>(n_, n_, 0.0);
    lengths_ = Vector<D>(n_, {}, 0.0);
    Matrix<D> corners(n_, n_, 0.0);
    rank_ = 0.0;
    for (int k = 0; k < n_ && any(rank_ == k); ++k) {
      T farthest = -1.0;
      for (int j = 0; j < count_; ++j) {
        read(j, x);
        const Vector<D> point = x;
        lift(x, q.data());
        const Flags better = dot(x, x) > farthest;
        if (!any(better)) continue;
        farthest = max(dot(x, x), farthest);
        far = select(better, x, far);
        for (int i = 0; i < n_; ++i) corners(k, i) = select(better, point[i], corners(k, i));
      }
      far = far - transposed_times(basis_, basis_ * far);
      const Flags counts = rank_ == k && norm(far) > noise_level(n_);
      lengths_[k] = select(counts, norm(far), 0.0);
      for (int i = 0; i < n_; ++i) basis_(k, i) = select(counts, far[i] / lengths_[k], 0.0);
      rank_ += select(counts, 1.0, 0.0);
    }
    for (int s = 0; s < slots_; ++s) {
      read(static_cast<int>(std::int64_t{s} * count_ / slots_), x);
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
  template <class GoOn>
  void weigh(Flags open, const GoOn& go_on) {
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
      if (!any(open) || step == kMostSteps || !go_on()) return;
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
  template <class Read>
  Ellipsoid<D> assemble(const Read& read) const {
    const Matrix<D> points = transpose(columns(lifted_, 0, n_));
    const Vector<D> mean = (1.0 / dot(u_, Vector<D>(slots_, {}, 1.0))) * (points * u_);
    Matrix<D> spread(n_, slots_);
    for (int k = 0; k < n_; ++k) {
      for (int s = 0; s < slots_; ++s) spread(k, s) = sqrt(u_[s]) * (points(k, s) - mean[k]);
    }
    const Matrix<D> frame = scale_rows(scale_, transpose(scale_rows(lengths_, basis_)));
    Ellipsoid<D> E = {origin_ + frame * mean, standard_factor(frame * triangularize(spread))};
    Vector<D> x(n_);
    for (int pass = 0; pass < 3; ++pass) {  // scaling a thin ellipsoid rounds its gauge anew
      T level = 0.0;
      for (int j = 0; j < count_; ++j) {
        read(j, x);
        const Vector<D> u = whiten_point(E, x).coordinates;
        level = max(level, dot(u, u));
      }
      const Flags loose = level > 1 + kBoundarySlack;
      if (pass > 0 && !any(loose)) break;
      E.factor = (pass == 0 ? sqrt(level) : select(loose, square(square(level)), 1.0)) * E.factor;
    }
    return E;
  }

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

}  // namespace ellipsa
