// The weighted fit of one epoch, made again for any subset of its measurements.
#pragma once

#include <vector>

#include "integrity/parity.hpp"

namespace ellipsa {

/// One for each measurement that is used, and zero for the others.
template <class T>
using Rows = std::vector<T>;

template <class T>
class Fit {
 public:
  using Flags = MaskOf<T>;

  /// Unless it is made `again`, the equations are worked on in place, and serve one `take`.
  Fit(int rows, Runtime<T> unknowns, bool correlated, bool again)
      : m_(rows),
        n_(unknowns),
        equations_(again ? std::size_t{1} * rows * (unknowns + 1) : 0),
        correlation_(correlated ? std::size_t{1} * rows * (rows + 1) / 2 : 0),
        root_(correlation_.size()),
        fault_(correlated ? rows : 0),
        parts_(unknowns),
        space_(rows, unknowns) {}

  /// Where the caller puts column j of the geometry and the residuals, each over its sigma, and the
  /// lower triangle of the correlation. All must be finite.
  T* column(int j) {
    return equations_.empty() ? space_.column(j) : equations_.data() + std::ptrdiff_t{j} * m_;
  }
  T* residuals() { return column(n_); }
  T* correlation(int row) { return correlation_.data() + triangle(row); }

  /// Factors the rows that are `kept`. False where their correlation is not positive definite.
  [[gnu::noinline]] Flags take(const Rows<T>& kept) {
    count_ = 0.0;
    for (int i = 0; i < m_; ++i) count_ += kept[i];
    const T least_pivot = root_.empty() ? T(1.0) : factor_correlation(kept);
    for (int j = 0; j <= n_; ++j) {
      T* to = space_.column(j);
      const T* from = column(j);
      for (int i = 0; i < m_; ++i) to[i] = kept[i] * from[i];
      if (!root_.empty()) whiten(to);
    }
    const T rounding = 4 * kEps * count_;
    is_clear_ = space_.factor(rounding / least_pivot);
    return least_pivot * least_pivot > rounding;
  }

  T count() const { return count_; }
  T dof() const { return max(count_ - space_.rank(), 0.0); }
  Flags available() const { return is_clear_ && dof() > 0.0; }
  ParitySpace<T>& space() { return space_; }

  /// How far a fault of one sigma in a kept row moves the parity vector, less what rounding may
  /// have added.
  T sensitivity(int i) {
    if (root_.empty()) return space_.sensitivity(i);
    std::fill(fault_.begin(), fault_.end(), 0.0);
    fault_[i] = 1.0;
    whiten(fault_.data(), i);
    return space_.sensitivity(fault_.data(), parts_.data());
  }

  /// The parts of that fault along the orthonormal columns. Call it after `sensitivity(i)`.
  T part_of_fault(int i, int j) { return root_.empty() ? space_.column(j)[i] : parts_[j]; }

 private:
  static std::ptrdiff_t triangle(std::ptrdiff_t row) { return row * (row + 1) / 2; }

  /// Cholesky's factor, with the identity's row for one that is not kept: a row zeroed after
  /// whitening would leave its noise in the others. The diagonal holds inverses.
  T factor_correlation(const Rows<T>& kept) {
    T least = 1.0;
    for (int i = 0; i < m_; ++i) {
      if constexpr (!kOnLanes<T>) checkpoint();
      T* row = root_.data() + triangle(i);
      for (int j = 0; j < i; ++j) {
        const T* above = root_.data() + triangle(j);
        row[j] = (kept[i] * kept[j] * correlation(i)[j] - dot(row, above, j)) * above[j];
      }
      const T pivot = sqrt(max(1.0 - dot(row, row, i), kEps * kEps));
      least = min(least, pivot);
      row[i] = 1.0 / pivot;
    }
    return least;
  }

  /// x is zero before `first`.
  void whiten(T* x, int first = 0) const {
    for (int i = first; i < m_; ++i) {
      const T* row = root_.data() + triangle(i);
      x[i] = (x[i] - dot(row + first, x + first, i - first)) * row[i];
    }
  }

  int m_, n_;
  std::vector<T> equations_, correlation_, root_, fault_, parts_;
  ParitySpace<T> space_;
  T count_ = 0.0;
  Flags is_clear_ = false;
};

}  // namespace ellipsa
