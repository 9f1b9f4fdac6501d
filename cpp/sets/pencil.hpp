// Two factors and a vector in the coordinates in which A A' + B B' is the identity on its range.
// Sums, intersections and the overlap test all weigh A A'/l against B B'/(1 - l) there.
#pragma once

#include "sets/ellipsoid.hpp"

namespace ellipsa {

template <class D, class C, class K>
struct Pencil {
  Span<D> span;  ///< in the old coordinates
  Matrix<D, C> A;
  Matrix<D, K> B;
};

/// `scales` and `flat` are those of `Span`. Rows from the rank on come out as zeros.
template <class D, class C, class K>
[[gnu::noinline]] Pencil<D, C, K> balance(const Matrix<D, C>& A, const Matrix<D, K>& B,
                                          const Vector<D>& scales, const Vector<D>& flat) {
  const auto both = join(A, B);
  const Span<D> span(both, scales, flat);
  const auto balanced = span.coordinates(both);
  return {span, columns(balanced, 0, A.cols()), columns(balanced, A.cols(), B.cols())};
}

template <class D, class C, class K>
Pencil<D, C, K> balance(const Matrix<D, C>& A, const Matrix<D, K>& B, const Vector<D>& flat) {
  return balance(A, B, row_norms(join(A, B)), flat);
}

/// The diagonals of A A' and B B' once a rotation has made both diagonal, and the squares of the
/// vector turned with them. Entries below 1e-16 of their partner may be mixed up with each other,
/// so this serves to choose a weight, and never to compute with it.
template <class D>
struct Spectrum {
  Vector<D> a, b, e;
};

/// Where B is `singular`, the entries of b that vanish are exact zeros.
template <class D, class C, class K>
[[gnu::noinline]] Spectrum<D> spectrum(const Pencil<D, C, K>& pencil, const Vector<D>& e,
                                       Truth<D> singular) {
  Matrix<D, K> B = pencil.B;
  auto rest = join(pencil.A, e);
  if (any(singular)) compress_rows(B, rest, singular);
  const Vector<D> sigma = orthogonalize_rows(B, rest).values;
  const int width = pencil.A.cols();
  return {entrywise(e, [&](int i) { return dot(rest.row(i), rest.row(i), width); }),
          scale_rows(sigma, sigma), entrywise(e, [&](int i) { return square(rest(i, width)); })};
}

}  // namespace ellipsa
