// Coordinates within the range of a factor, and how near a flat set a point must be to lie in it.
//
// A matrix of doubles cannot show an axis thinner than about 1e-7 of its length, unless that axis
// lies along a coordinate. So a flat set is at most that thick, and whatever is that near is
// projected into its plane. A row of exact zeros stays exact.
#pragma once

#include "linalg/factor.hpp"
#include "linalg/jacobi.hpp"

namespace ellipsa {

/// In half-widths: four times the thickest axis that a decision about rank can drop.
inline double flat_thickness(int n) { return 4 * std::sqrt(noise_level(n)); }

/// The number of coordinates in which a factor with these row norms has any extent.
template <class D>
Real<D> extended_count(const Vector<D>& reach) {
  Real<D> count = 0.0;
  for (int i = 0; i < reach.rows(); ++i) count += select(reach[i] > 0.0, 1.0, 0.0);
  return count;
}

/// Whether a standard factor is flat in a direction that is not a coordinate.
template <class D>
Truth<D> may_hide_an_axis(const Matrix<D>& F) {
  return any(is_flat(F)) ? rank_of(F) < extended_count(row_norms(F)) : Truth<D>(false);
}

/// The half-widths of a standard factor that may hide an axis, and zeros for any other.
template <class D>
Vector<D> flat_widths(const Matrix<D>& F) {
  const Vector<D> zeros(F.rows(), {}, 0.0);
  const Truth<D> hides = may_hide_an_axis(F);
  return any(hides) ? select(hides, row_norms(F), zeros) : zeros;
}

template <class D, class C>
struct Whitened {
  Matrix<D, C> coordinates;  ///< X with F X = B; its rows from the rank on are zero
  Truth<D> in_range;         ///< whether B is near enough to the range of F
};

namespace detail {

template <class D, class C>
struct Projected {
  Matrix<D, C> coordinates;
  Real<D> miss;  ///< how much farther B is from the range than rounding explains, in `widths`
  Real<D> size;  ///< of B, in `widths`
};

/// Least squares with each row measured in `widths`, which are at least the row norms of F.
template <class D, class C>
[[gnu::noinline]] Projected<D, C> project(const Matrix<D>& F, const Vector<D>& widths,
                                          const Matrix<D, C>& B, const Vector<D>& origin) {
  using T = Real<D>;
  const D n = F.rows();
  const Vector<D> unit = inverses(widths);
  Matrix<D> U = scale_rows(unit, F);
  Matrix<D, C> X = scale_rows(unit, B);
  Truth<D> exact = true;
  for (int i = 0; i < n; ++i) {
    exact = exact && (unit[i] > 0.0 || max_abs(B.row(i), B.cols()) <= noise_level(n) * origin[i]);
  }
  const T size = max_abs(X), offset = max_abs(scale_rows(unit, origin));
  compress_rows(U, X, true);
  T thinnest = 1.0, outside = 0.0;
  for (int i = n - 1; i >= 0; --i) {
    const Truth<D> used = U(i, i) != 0.0;
    thinnest = select(used, min(thinnest, abs(U(i, i))), thinnest);
    outside = select(used, outside, max(outside, max_abs(X.row(i), X.cols())));
    for (int k = i + 1; k < n; ++k) add_multiple(X.row(i), -U(i, k), X.row(k), X.cols());
    for (int j = 0; j < X.cols(); ++j) X(i, j) = select(used, X(i, j) / U(i, i), 0.0);
  }
  // The plane of F is tilted by rounding over its thinnest axis, and B moved by that of its origin.
  const T tilt = min(4 * noise_level(n) / thinnest, flat_thickness(n)) * max(max_abs(X), size);
  return {X, select(exact, outside - tilt - 4 * noise_level(n) * offset, kInf), size};
}

}  // namespace detail

enum class Thickness { kOfFlatSets, kOfRounding };

/// B in the coordinates in which the ellipsoid with standard factor F is a unit ball. If B is a
/// difference of points, `origin` holds the size of their entries, and otherwise zeros.
template <class D, class C>
Whitened<D, C> whiten(const Matrix<D>& F, const Matrix<D, C>& B, const Vector<D>& origin,
                      Thickness thickness = Thickness::kOfFlatSets) {
  const Truth<D> flat = is_flat(F);
  Whitened<D, C> result = {solve_lower(F, B), true};
  if (any(flat)) {
    const auto [X, miss, size] = detail::project(F, row_norms(F), B, origin);
    const double allowed = thickness == Thickness::kOfFlatSets ? flat_thickness(F.rows()) : 0;
    result.coordinates = select(flat, X, result.coordinates);
    result.in_range = !flat || miss <= allowed * (1.0 + size);
  }
  return result;
}

/// The range that several factors have together. What lies within the thickness of the flat ones
/// among them is no dimension of it, so two sets in one plane have that plane as their span.
template <class D>
class Span {
 public:
  using T = Real<D>;

  /// Row i of `joined` is known to about 2^-52 scales[i]. `flat` sums the `flat_widths`.
  template <class C>
  Span(const Matrix<D, C>& joined, const Vector<D>& scales, const Vector<D>& flat)
      : factor_(standard_factor(
            joined, scales + T(flat_thickness(joined.rows()) /
                               noise_level(std::max<int>(joined.rows(), joined.cols()))) *
                                 flat)),
        widths_(flat) {
    if (!any(is_flat(factor_))) return;
    const Vector<D> own = row_norms(factor_);
    widths_ = entrywise(own, [&](int i) { return max(own[i], flat[i]); });
    thickness_ = flat_thickness(own.rows()) * max_abs(scale_rows(inverses(widths_), flat));
  }

  template <class C>
  Span(const Matrix<D, C>& joined, const Vector<D>& flat) : Span(joined, row_norms(joined), flat) {}

  /// The standard factor of the sum of the shape matrices.
  const Matrix<D>& factor() const { return factor_; }

  /// As `whiten`, with the thickness of the flat factors.
  template <class C>
  Whitened<D, C> locate(const Matrix<D, C>& B, const Vector<D>& origin) const {
    const Truth<D> flat = is_flat(factor_);
    Whitened<D, C> result = {solve_lower(factor_, B), true};
    if (any(flat)) {
      const auto projected = detail::project(factor_, widths_, B, origin);
      result.coordinates = select(flat, projected.coordinates, result.coordinates);
      result.in_range = !flat || projected.miss <= 4.0 * thickness_;
    }
    return result;
  }

  template <class C>
  Matrix<D, C> coordinates(const Matrix<D, C>& B) const {
    return locate(B, Vector<D>(B.rows(), {}, 0.0)).coordinates;
  }

  /// Whether one of the factors stands out of the span by more than rounding.
  Truth<D> drops(const Matrix<D>& F) const {
    if (!any(is_flat(factor_))) return false;
    return is_flat(factor_) &&
           detail::project(factor_, widths_, F, Vector<D>(F.rows(), {}, 0.0)).miss > 0.0;
  }

 private:
  Matrix<D> factor_;
  Vector<D> widths_;
  T thickness_ = 0.0;
};

}  // namespace ellipsa
