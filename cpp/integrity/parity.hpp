// The parity space of a least-squares problem: what is left of the measurements after the fit.
#pragma once

#include <vector>

#include "linalg/checkpoint.hpp"
#include "linalg/factor.hpp"

namespace ellipsa {

/// For weighted equations A x = y, of any rank. An absent measurement is a row of zeros. The rows
/// are many, and live on the heap.
template <class T>
class ParitySpace {
 public:
  using Flags = MaskOf<T>;
  using D = Runtime<T>;

  ParitySpace(int rows, D unknowns)
      : m_(rows),
        n_(unknowns),
        columns_(std::size_t{1} * rows * (unknowns + 2)),
        lengths_(unknowns),
        parts_(unknowns),
        W_(unknowns, unknowns),
        null_(unknowns, unknowns) {}

  /// Where the caller puts column j of A, and y as column n.
  T* column(int j) { return columns_.data() + std::ptrdiff_t{j} * m_; }

  /// Makes the columns orthonormal, or zero where they repeat the earlier ones to within
  /// `rounding`. Returns whether the rest are clearly independent.
  Flags factor(T rounding) {
    rank_ = 0.0;
    for (int j = 0; j < n_; ++j) {
      if constexpr (!kOnLanes<T>) checkpoint();
      const T own = normalize(column(j), 0.0);  // so that no decision depends on the units of x
      lengths_[j] = select(own > 0.0, own, 1.0);
      std::fill_n(parts_.data(), j, 0.0);
      project_out(column(j), j, parts_.data());
      // What is left is this combination of the unit columns.
      T* c = W_.row(j);
      std::fill_n(c, int{n_}, 0.0);
      c[j] = 1.0;
      for (int i = 0; i < j; ++i) add_multiple(c, -parts_[i], W_.row(i), i + 1);
      const T size = sqrt(dot(c, c, j + 1)), length = normalize(column(j), rounding * size);
      const Flags kept = length > 0.0;
      const T inverse = 1.0 / select(kept, length, size);
      for (int i = 0; i < n_; ++i) {
        null_(j, i) = select(kept, 0.0, c[i] * inverse);
        c[i] = select(kept, c[i] * inverse, 0.0);
      }
      rank_ += select(kept, 1.0, 0.0);
    }
    rounding_ = rounding;
    noise_ = rounding * sqrt(dot(W_, W_));
    return noise_ < kMostNoise;
  }

  T rank() const { return rank_; }
  /// The angle by which rounding may have turned the parity space.
  T noise() const { return noise_; }

  /// The least sum of squared residuals. Call it once after `factor`.
  T statistic() {
    T* y = column(n_);
    y_unit_ = inverse_power_of_two(max_abs(y, m_));
    for (int i = 0; i < m_; ++i) y[i] *= y_unit_;
    std::fill_n(parts_.data(), int{n_}, 0.0);
    project_out(y, n_, parts_.data());
    return square(norm(y, m_) / y_unit_);
  }

  /// The x of that sum, with NaN for what the equations leave open.
  Vector<D> estimate() const {
    return entrywise(parts_, [&](int j) {
      T x = 0.0, open = 0.0, variance = 0.0;
      for (int i = j; i < n_; ++i) {
        x = mul_add(W_(i, j), parts_[i], x);
        open = mul_add(null_(i, j), null_(i, j), open);
        variance = mul_add(W_(i, j), W_(i, j), variance);
      }
      return select(is_determined(sqrt(open), sqrt(variance)), x / y_unit_ / lengths_[j], kNaN);
    });
  }

  /// Writes the error of a'x as a combination of independent unit errors, and returns whether the
  /// equations determine a'x.
  Flags express(const T* a, T* root) const {
    const Vector<D> row = entrywise(lengths_, [&](int j) { return a[j] / lengths_[j]; });
    for (int j = 0; j < n_; ++j) root[j] = dot(W_.row(j), row.data(), j + 1);
    return is_determined(norm(null_ * row), norm(root, n_));
  }

  /// How far a fault moves the parity vector, less what rounding may have added. It is overwritten,
  /// and `parts` takes its parts along the columns.
  T sensitivity(T* fault, T* parts) {
    std::fill_n(parts, int{n_}, 0.0);
    const T size = norm(fault, m_);
    project_out(fault, n_, parts);
    return mul_add(-noise_, size, norm(fault, m_));
  }

  /// The same for a unit fault in row i. It is not positive for one that no other row checks.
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

  /// Whether the part of a'x that is `open` along the null space is only rounding. That moves a'x
  /// as an error in y would, so by its own deviation: one tight row must not blur the other
  /// unknowns.
  Flags is_determined(T open, T deviation) const {
    return noise_ < kMostNoise && open <= 4.0 * rounding_ * deviation;
  }

  /// Scales x to unit length, or to zero if it is no longer than `floor`. Returns the length kept.
  T normalize(T* x, T floor) {
    const T length = norm(x, m_);
    const Flags kept = length > max(floor, kTiny);
    const T inverse = select(kept, 1.0 / length, 0.0);
    for (int i = 0; i < m_; ++i) x[i] *= inverse;
    return select(kept, length, 0.0);
  }

  /// Takes the first `count` columns out of x, and adds what was taken to `parts`. The
  /// second pass of Gram-Schmidt restores the orthogonality that the first one lost.
  void project_out(T* x, int count, T* parts) {
    for (int pass = 0; pass < 2; ++pass) {
      for (int j = 0; j < count; ++j) {
        const T part = dot(column(j), x, m_);
        add_multiple(x, -part, column(j), m_);
        parts[j] += part;
      }
    }
  }

  int m_;
  D n_;
  std::vector<T> columns_;  // A, y and one of scratch
  Vector<D> lengths_, parts_;
  // Combinations of the unit columns: those that give the orthonormal ones, and those that vanish.
  Matrix<D> W_, null_;
  T rounding_ = 0.0, noise_ = 0.0, rank_ = 0.0, y_unit_ = 1.0;
};

}  // namespace ellipsa
