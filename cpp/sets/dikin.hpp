// Intersections and unions of thick ellipsoids by Dikin's ellipsoids (Rauh, Bourgois and Jaulin).
//
// Operand i is {x : |W_i (x - c_i)| <= 1}; for a strip W_i is one row. About any point mu, at the
// distance d_i from c_i in that norm, it lies between the radii 1 - d_i and 1 + d_i. With one
// center, the intersection of m operands lies between the levels 1 and m of the sum of their
// forms. The sum is never formed: its factor comes from the stacked rows, with twice the digits.
#pragma once

#include <vector>

#include "sets/thick.hpp"

namespace ellipsa {

/// Holds its storage from one problem to the next: `start`, `add` the others, `locate`, then ask.
template <class D>
class Dikin {
 public:
  using T = Real<D>;

  /// A lower Cholesky factor about `center()`, which means something only where it `exists`.
  struct Bound {
    Matrix<D> factor;
    Truth<D> exists;
  };

  Dikin(D n, int ellipsoids, int strips, double margin)
      : n_(n),
        height_{ellipsoids * n + strips},
        rows_(n, height_),
        work_(n, height_),
        target_(height_),
        noise_(height_),
        residual_(height_),
        origin_(n),
        reach_(n),
        center_(n),
        margin_(margin * (1 + height_ / 16.0)) {
    operands_.reserve(ellipsoids + strips);
  }

  /// W is the inverse of the factor of E, here and in `add`.
  void start(const Thick<D>& E, const Inverse<D>& W) {
    operands_.clear();
    used_ = 0;
    count_ = 0.0;
    origin_ = E.center;
    reach_ = reach(E);
    add(E, W);
  }

  void add(const Thick<D>& E, const Inverse<D>& W) {
    const Matrix<D> rows = (1.0 / E.outer) * W.matrix;
    const Vector<D> offset = E.center - origin_;
    const Vector<D> target = rows * offset, size = abs(rows) * abs(offset);
    operands_.push_back({used_, n_, E.inner / E.outer * (1.0 - W.defect), 1.0 + W.defect, 0.0});
    for (int i = 0; i < n_; ++i) append(rows.row(i), target[i], size[i]);
    count_ += 1.0;
  }

  /// The strip |normal' x - value| <= bound, in the `active` lanes. The fraction `inner` of the
  /// bound is its inner set.
  void add(const Vector<D>& normal, T value, T bound, T inner = 1.0, Truth<D> active = true) {
    const Vector<D> row =
        entrywise(normal, [&](int j) { return select(active, normal[j] / bound, 0.0); });
    const T level = select(active, value / bound, 0.0);
    operands_.push_back({used_, 1, select(active, inner, 1.0), 1.0, 0.0});
    append(row.data(), level - dot(row, origin_), abs(level) + dot(abs(row), abs(origin_)));
    count_ += select(active, 1.0, 0.0);
  }

  /// Takes for mu the least-squares point, (42). The bounds hold whatever its rounding.
  [[gnu::noinline]] void locate() {
    work_ = rows_;
    residual_ = target_;
    const Vector<D> sizes = reversed(row_norms(work_));
    const Matrix<D> root = lower_root();
    Vector<D> along(n_);
    for (int j = 0; j < n_; ++j) {
      along[j] = dot(work_.row(j), residual_.data(), height_);
      add_multiple(residual_.data(), -along[j], work_.row(j), height_);
    }
    // A common point would make the sum of the squares at most m.
    const T noise = norm(noise_) + margin_ * (dot(sizes, reach_) + norm(target_));
    disjoint_ = norm(residual_) > mul_add(1 + 2 * kLargestDefect, sqrt(count_), noise);

    center_ = origin_ + solve_lower(root, reversed(along));
    const Vector<D> shift = reversed(center_ - origin_);
    for (int r = 0; r < height_; ++r) {
      T value = -target_[r], size = 0.0;
      for (int j = 0; j < n_; ++j) {
        value = mul_add(rows_(j, r), shift[j], value);
        size += abs(rows_(j, r) * shift[j]);
      }
      residual_[r] = abs(value) + mul_add(margin_, size, noise_[r]);
    }
    for (Operand& operand : operands_) {
      operand.distance = norm(residual_.data() + operand.first, operand.height);
    }
  }

  const Vector<D>& center() const { return center_; }
  /// True only if the operands have no common point; it does not find every such case.
  Truth<D> disjoint() const { return disjoint_; }

  /// Ellipsoid i, grown by this factor and moved to `center()`, holds what it held before.
  T growth(int i) const {
    const Operand& operand = operands_[i];
    return (operand.outer + operand.distance) / (2.0 - operand.outer);
  }

  /// (48): it holds the intersection of the outer sets.
  Bound outer() {
    return level_set(1.0, [&](const Operand& o) { return sqrt(count_) * (o.outer + o.distance); });
  }

  /// (47): it lies in every inner set, and exists only if mu does.
  Bound inner() {
    Truth<D> inside = true;
    for (const Operand& operand : operands_) inside = inside && operand.distance < operand.inner;
    if (!any(inside)) return {identity(n_), false};
    const Bound bound = level_set(-1.0, [](const Operand& o) { return o.inner - o.distance; });
    return {bound.factor, inside && bound.exists};
  }

 private:
  struct Operand {
    int first, height;
    T inner, outer, distance;
  };

  /// The coordinates are stored last first, which makes the inverse of the root lower triangular.
  static Vector<D> reversed(const Vector<D>& x) {
    return entrywise(x, [&](int i) { return x[x.rows() - 1 - i]; });
  }

  /// `size` bounds the terms that were summed for the target.
  void append(const T* row, T target, T size) {
    for (int j = 0; j < n_; ++j) rows_(n_ - 1 - j, used_) = row[j];
    target_[used_] = target;
    noise_[used_] = margin_ * size;
    ++used_;
  }

  /// The lower triangular U with |U x| = |A x|, for the rows A in `work_`, which it consumes.
  [[gnu::noinline]] Matrix<D> lower_root() {
    const Matrix<D> L = orthonormalize_rows(work_);
    Matrix<D> U(n_, n_);
    for (int i = 0; i < n_; ++i) {
      for (int j = 0; j < n_; ++j) U(i, j) = L(n_ - 1 - j, n_ - 1 - i);
    }
    return U;
  }

  /// {x : sum |W_i x|^2/radius(i)^2 <= 1}, rounded outward (side 1) or inward (side -1).
  template <class Radius>
  Bound level_set(double side, const Radius& radius) {
    for (const Operand& operand : operands_) {
      const T weight = 1.0 / radius(operand);
      for (int j = 0; j < n_; ++j) {
        for (int r = operand.first; r < operand.first + operand.height; ++r) {
          work_(j, r) = weight * rows_(j, r);
        }
      }
    }
    const Vector<D> sizes = reversed(row_norms(work_));
    const Matrix<D> G = solve_lower(lower_root(), identity(n_));
    // Gram-Schmidt and the substitution are exact for columns that are off by their rounding.
    const T error = margin_ * dot(sizes, row_norms(G));
    return {(1.0 + 2 * side * error) * G, error <= kLargestDefect};
  }

  D n_;
  Many<T> height_;
  Matrix<D, Many<T>> rows_, work_;  // transposed
  Vector<Many<T>> target_, noise_, residual_;
  Vector<D> origin_, reach_, center_;
  std::vector<Operand> operands_;
  double margin_;
  int used_ = 0;
  T count_ = 0.0;
  Truth<D> disjoint_ = false;
};

/// Whether the factor of a thick result is that of its outer set or that of its inner set.
enum class Base { kOuter, kInner };

template <class D>
struct Combined {
  Thick<D> thick;
  Truth<D> has_base;  ///< false where the inner set was asked for as the base, and there is none
  Truth<D> resolved;  ///< false where the result is too thin for the margins to hold
};

/// (53) for the outer base and (49) for the inner, once `dikin` is located. Where there is no inner
/// set, the result has the outer base.
template <class D>
Combined<D> intersection(Dikin<D>& dikin, Base base, double margin) {
  const auto outer = dikin.outer(), inner = dikin.inner();
  Real<D> ratio = kInf;
  if (any(inner.exists)) {
    const Real<D> radius = covering_radius(invert(inner.factor, margin), outer.factor, margin);
    ratio = select(inner.exists, max(radius, 1.0), kInf);
  }
  const Thick<D> on_outer = {dikin.center(), outer.factor, 1.0 / ratio, 1.0};
  if (base == Base::kOuter) return {on_outer, true, outer.exists};
  const Thick<D> on_inner = {dikin.center(), inner.factor, 1.0, ratio};
  return {select(ratio < kInf, on_inner, on_outer), ratio < kInf, outer.exists};
}

/// (65) for the outer base, a quarter of the sum of the shapes, and (60) for the inner.
/// `factor(i)` is the factor of the outer set of operand i.
template <class D, class Factor>
Combined<D> union_of(Dikin<D>& dikin, int count, const Factor& factor, Base base, double margin) {
  const auto inner = dikin.inner();
  Thick<D> result = {dikin.center(), inner.factor, 1.0, 0.0};
  if (base == Base::kOuter) {
    result.factor = 0.5 * factor(0);
    for (int i = 1; i < count; ++i) {
      result.factor = triangularize(join(result.factor, 0.5 * factor(i)));
    }
    if (count == 1) result.factor = triangularize(result.factor);
    const Real<D> ratio = covering_radius(invert(inner.factor, margin), result.factor, margin);
    result.inner = select(inner.exists, 1.0 / ratio, 0.0);
  }
  const Inverse<D> W = invert(result.factor, margin);
  for (int i = 0; i < count; ++i) {
    result.outer = max(result.outer, dikin.growth(i) * covering_radius(W, factor(i), margin));
  }
  result.inner = min(result.inner, result.outer);
  return {result, inner.exists || base == Base::kOuter, W.regular};
}

}  // namespace ellipsa
