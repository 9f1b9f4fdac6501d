// Splitting a vector among four sources of error, at the least weighted cost.
//
// For S = sum w_i M_i and l = S^-1 z, the parts w_i M_i l add up to z. The gate (gate.hpp) asks for
// this at one set of weights after another: from the matrices while that is accurate, and otherwise
// from their factors.
#pragma once

#include "linalg/solvers.hpp"
#include "sets/ellipsoid.hpp"

namespace ellipsa {

/// The bounded errors P and Q of the two estimates, and their covariances A and B.
enum Source : int { kP, kQ, kA, kB };
template <class T>
using Four = std::array<T, 4>;

template <class Make>
ELLIPSA_INLINE auto for_sources(const Make& make) {
  return Four<decltype(make(0))>{make(kP), make(kQ), make(kA), make(kB)};
}

template <class M>
auto side_by_side(const Four<Matrix<M>>& F) {
  return join(join(F[kP], F[kQ]), join(F[kA], F[kB]));
}

template <class M>
struct Split {
  Four<Vector<M>> parts;
  Four<Real<M>> energy;  ///< l' part, rounded up
  Real<M> f;             ///< l' z
  Real<M> guard;         ///< what rounding can do to l' z less the reach of the sets along l
  Real<M> floor;         ///< a deviation along l that is below this is rounding
  Truth<M> trusted;
};

template <class M>
class SplitByMatrices {
 public:
  using T = Real<M>;

  /// Only the `usable` lanes are ever trusted.
  SplitByMatrices(const Four<const Matrix<M>*>& matrices, const Vector<M>& z, Truth<M> usable)
      : M_(matrices), z_(z), usable_(usable) {}

  const Vector<M>& z() const { return z_; }
  Matrix<M> covariance() const { return *M_[kA] + *M_[kB]; }

  /// Calls use(split, product), where product(i, j) is part_i' S^-1 part_j.
  template <class Use>
  ELLIPSA_INLINE void evaluate(const Four<T>& w, const Use& use) const {
    const Matrix<M> S = entrywise(*M_[kP], [&](int k) {
      return mul_add(w[kP], (*M_[kP])[k], w[kQ] * (*M_[kQ])[k]) +
             mul_add(w[kA], (*M_[kA])[k], w[kB] * (*M_[kB])[k]);
    });
    const Definite<M> solver(S);
    const Vector<M> l = solver.finish(solver.reduce(z_));
    T noise = 0.0;
    for (int j = 0; j < l.rows(); ++j) noise = mul_add(l[j] * S(j, j), l[j], noise);
    noise *= l.rows() * kEps;
    const auto parts = for_sources([&](int i) { return w[i] * (*M_[i] * l); });
    const auto energy = for_sources([&](int i) { return max(dot(l, parts[i]), 0.0) + noise; });
    const T f = dot(l, z_);
    const auto reduced = for_sources([&](int i) { return solver.reduce(parts[i]); });
    use(Split<M>{parts, energy, f, noise, 0.0,
                 usable_ && solver.regular() && noise <= kMostNoise * f && f < kHuge},
        [&](int i, int j) { return solver.product(reduced[i], reduced[j]); });
  }

 private:
  static constexpr double kMostNoise = 1e-10;
  Four<const Matrix<M>*> M_;
  const Vector<M>& z_;
  Truth<M> usable_;
};

/// Returns the sum of the `flat_widths` that the span of the factors is to allow for. A Gaussian
/// error must not vanish in that thickness: there the bounds are made as thick, and nothing is
/// flat.
template <class M>
Vector<M> settle_flatness(Four<Matrix<M>>& F, const Four<Vector<M>>& flat) {
  const Vector<M> sum = flat[kP] + flat[kQ] + flat[kA] + flat[kB];
  if (!any(max_abs(sum) > 0.0)) return sum;
  const Span<M> span(side_by_side(F), sum);
  const Truth<M> crossed = max_abs(sum) > 0.0 && (span.drops(F[kA]) || span.drops(F[kB]));
  if (!any(crossed)) return sum;
  for (const Source bound : {kP, kQ}) {
    F[bound] = select(
        crossed, thickened(F[bound], Real<M>(flat_thickness(sum.rows())) * flat[bound]), F[bound]);
  }
  return select(crossed, 0.0, 1.0) * sum;
}

/// Works in the coordinates in which the four matrices add up to the identity on their range.
template <class M>
class SplitByFactors {
 public:
  using T = Real<M>;

  /// `origin` is the size of the numbers whose difference z is, and `flat` sums the `flat_widths`.
  SplitByFactors(const Four<Matrix<M>>& factors, const Vector<M>& z, const Vector<M>& origin,
                 const Vector<M>& flat)
      : span_(side_by_side(factors), flat),
        z_(span_.locate(z, origin)),
        F_(for_sources([&](int i) { return span_.coordinates(factors[i]); })),
        sets_(norm(z_.coordinates) + norm(F_[kP]) + norm(F_[kQ])),
        spread_(norm(F_[kA]) + norm(F_[kB])) {}

  /// False where no error at all reaches towards z.
  Truth<M> in_range() const { return z_.in_range; }
  const Vector<M>& z() const { return z_.coordinates; }
  Matrix<M> covariance() const { return gram(join(F_[kA], F_[kB])); }
  Vector<M> unwhiten(const Vector<M>& part) const { return span_.factor() * part; }

  template <class Use>
  void evaluate(const Four<T>& w, const Use& use) const {
    const M m = z().rows();
    const auto weighted = for_sources([&](int i) { return sqrt(w[i]) * F_[i]; });
    const SquareRoot root(side_by_side(weighted));
    const Vector<M> v = solve_lower(root.L, z());
    const auto all = root.shortest(v);
    const auto xi =
        for_sources([&](int i) { return entrywise(v, [&](int j) { return all[i * m + j]; }); });
    const auto reduced = for_sources([&](int i) { return columns(root.O, i * m, m) * xi[i]; });
    const T length = norm(root.finish(v)), f = dot(v, v);
    use(Split<M>{for_sources([&](int i) { return weighted[i] * xi[i]; }),
                 for_sources([&](int i) { return dot(xi[i], xi[i]); }), f,
                 noise_level(m) * length * sets_, kFlat * length * spread_, f < kHuge},
        [&](int i, int j) { return dot(reduced[i], reduced[j]); });
  }

 private:
  /// Along a direction in which the deviations are this small, the Gaussian errors count as flat.
  static constexpr double kFlat = 1e-12;

  Span<M> span_;
  Whitened<M, One> z_;
  Four<Matrix<M>> F_;
  T sets_, spread_;
};

}  // namespace ellipsa
