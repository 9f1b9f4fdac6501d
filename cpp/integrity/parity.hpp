// The parity space of a least-squares problem: what is left of the measurements after the fit.
#pragma once

#include <vector>

#include "linalg/factor.hpp"

namespace ellipsa {

/// For weighted equations A x = y. An absent measurement is a row of zeros. The rows are many, and
/// live on the heap.
template <class T>
class ParitySpace {
 public:
  using Flags = MaskOf<T>;

  ParitySpace(int rows, Runtime<T> unknowns)
      : m_(rows), n_(unknowns), columns_(std::size_t{1} * rows * (unknowns + 2)) {}

  /// Where the caller puts column j of A, and y.
  T* column(int j) { return columns_.data() + std::ptrdiff_t{j} * m_; }
  T* measurements() { return column(n_); }

  /// Makes the columns orthonormal, and returns whether they clearly determine x. `count` rows are
  /// present. Gives up once `go_on()` is false.
  template <class GoOn>
  Flags factor(T count, const GoOn& go_on) {
    const T rounding = 4 * kEps * count;
    Matrix<Runtime<T>> L(n_, n_, 0.0);
    for (int j = 0; j < n_ && go_on(); ++j) {
      normalize(column(j), 0.0);  // so that no decision depends on the units of x
      project_out(column(j), j, L.row(j));
      L(j, j) = normalize(column(j), rounding);
    }
    const auto inverse = solve_lower(L, identity(n_));
    noise_ = rounding * sqrt(dot(inverse, inverse));
    return noise_ < kMostNoise;
  }

  /// The least sum of squared residuals.
  T statistic() {
    T* y = measurements();
    const T unit = inverse_power_of_two(max_abs(y, m_));
    for (int i = 0; i < m_; ++i) y[i] *= unit;
    project_out(y, n_, nullptr);
    return square(norm(y, m_) / unit);
  }

  /// How far a unit fault in row i moves the parity vector, less what rounding may have added. It
  /// is not positive for a measurement that no other one checks.
  T sensitivity(int i) {
    T leverage = 0.0;
    for (int j = 0; j < n_; ++j) leverage = mul_add(column(j)[i], column(j)[i], leverage);
    T redundancy = 1.0 - leverage;
    const Flags cancels = leverage > kMostLeverage;
    if (any(cancels)) {
      // A projection H has H_ii (1 - H_ii) = the sum of the other squares of its row.
      T* row = column(n_ + 1);
      std::fill_n(row, m_, 0.0);
      for (int j = 0; j < n_; ++j) add_multiple(row, column(j)[i], column(j), m_);
      row[i] = 0.0;
      redundancy = select(cancels, dot(row, row, m_) / leverage, redundancy);
    }
    return sqrt(redundancy) - noise_;
  }

 private:
  /// A geometry whose parity space rounding may turn by this angle counts as singular.
  static constexpr double kMostNoise = 1e-3;
  static constexpr double kMostLeverage = 0.9;

  /// Scales x to unit length, or to zero if it is no longer than `floor`. Returns the length kept.
  T normalize(T* x, T floor) {
    const T length = norm(x, m_);
    const Flags kept = length > max(floor, kTiny);
    const T inverse = select(kept, 1.0 / length, 0.0);
    for (int i = 0; i < m_; ++i) x[i] *= inverse;
    return select(kept, length, 0.0);
  }

  /// Takes the first `count` columns out of x, and adds what was taken to `parts` unless that is
  /// null. The second pass of Gram-Schmidt restores the orthogonality that the first one lost.
  void project_out(T* x, int count, T* parts) {
    for (int pass = 0; pass < 2; ++pass) {
      for (int j = 0; j < count; ++j) {
        const T part = dot(column(j), x, m_);
        add_multiple(x, -part, column(j), m_);
        if (parts != nullptr) parts[j] += part;
      }
    }
  }

  int m_;
  Runtime<T> n_;
  std::vector<T> columns_;  // A, y and one of scratch
  T noise_ = 0.0;
};

}  // namespace ellipsa
