// The equation that ties a point of one ellipsoid to its image in another.
#pragma once

#include "sets/outward.hpp"
#include "sets/overlap.hpp"

namespace ellipsa {

/// With x = ca + F u and H x = cb - G v, it is A u + G v = offset, for A = H F and |u|, |v| <= 1.
template <class D, class M>
struct Link {
  Matrix<M, D> A;
  Matrix<M> G;
  Vector<M> offset;
  Vector<M> noise;  ///< a row of A that is this near the span of the earlier ones repeats them
  Vector<M> size;   ///< the equation as computed holds to the rounding margin times this

  /// Whether the two sides of the equation, weighted by `normal`, cannot be equal.
  Truth<D> is_refuted_by(const Vector<M>& normal) const {
    const double margin = rounding_margin(std::max<int>(A.rows(), A.cols()));
    const Real<D> reach = norm(transposed_times(A, normal)) + norm(transposed_times(G, normal));
    return dot(normal, offset) > mul_add(margin, dot(abs(normal), size), reach);
  }

  /// True only where a plane between the two sets was found, among the `suspected` lanes.
  [[gnu::noinline]] Truth<D> is_refuted(Truth<D> suspected) const {
    const auto refutes = [&](const auto& root, const Vector<M>& v) {
      const auto by = [&](const Vector<M>& part) {
        return is_refuted_by(root.finish(inverse_power_of_two(max_abs(part)) * part));
      };
      const Vector<M> independent = root.independent(v), unit = inverses(size);
      const Vector<M> contradiction = scale_rows(unit, scale_rows(unit, v - independent));
      return by(independent) || (any(max_abs(contradiction) > 0.0) && by(contradiction));
    };
    return is_shown_apart(A, G, offset, noise, suspected, refutes);
  }
};

}  // namespace ellipsa
