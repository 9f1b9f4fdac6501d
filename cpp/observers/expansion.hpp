// A quasi-linear model as a linear one with a remainder.
//
// With e = x - c the midpoint model is exactly f + J e + sum_i e_i A_i e. So the remainder is of
// second order in the size of the set, beside what the radii of the coefficients add.
#pragma once

#include "observers/boxes.hpp"
#include "observers/quasilinear.hpp"

namespace ellipsa {

template <class D>
struct Expansion {
  Vector<D> f;
  Matrix<D> J;
  Vector<D> quadratic;  ///< bounds the term of second order
  Vector<D> rounding;
};

/// One step of a model, for a state that lies in a box.
template <class D>
class Expander {
 public:
  using T = Real<D>;

  Expander(const QuasiLinear<D>& model, const Forcing<D>& forced, const Box<D>& box, double margin)
      : model_(model), forced_(forced), box_(box), doubt_(box.lower.rows()), margin_(margin) {
    const Vector<D> z = magnitudes(box);
    doubt_ = model.A.radius * z + forced.radius;
    for (const auto& term : model.terms) {
      doubt_[term.row] = mul_add(term.radius * z[term.state], z[term.column], doubt_[term.row]);
    }
  }

  /// What the radii of the coefficients and of the noise can add, anywhere in the box.
  const Vector<D>& doubt() const { return doubt_; }

  /// The midpoint model about x, for steps up to h.
  [[gnu::noinline]] Expansion<D> about(const Vector<D>& x, const Vector<D>& h) const {
    const Matrix<D>& A = model_.A.midpoint;
    const Vector<D> far = abs(x) + h;
    Expansion<D> result = {A * x + forced_.center, A, Vector<D>(x.rows(), {}, 0.0), abs(A) * far};
    for (const auto& [i, row, k, a, unused] : model_.terms) {
      result.f[row] = mul_add(a * x[i], x[k], result.f[row]);
      result.J(row, k) = mul_add(a, x[i], result.J(row, k));
      result.J(row, i) = mul_add(a, x[k], result.J(row, i));
      result.quadratic[row] = mul_add(abs(a) * h[i], h[k], result.quadratic[row]);
      result.rounding[row] = mul_add(abs(a) * far[i], far[k], result.rounding[row]);
    }
    const double floor = margin_ > 0 ? kTiny : 0;  // for underflow
    for (int i = 0; i < x.rows(); ++i) {
      const T size = mul_add(2.0, result.rounding[i], forced_.size[i] + doubt_[i]);
      result.rounding[i] = mul_add(margin_, size, floor);
    }
    return result;
  }

  /// Sets `step` to the expansion about the middle of the box, and returns the box's image.
  Box<D> link(Transition<D>& step) const {
    const Vector<D> middle = 0.5 * (box_.lower + box_.upper),
                    half = 0.5 * (box_.upper - box_.lower);
    const auto [f, J, quadratic, rounding] = about(middle, half);
    step.from = box_;
    step.J = J;
    step.b = f - J * middle;
    step.r = quadratic + doubt_ + rounding + (1 + margin_) * diagonal_roots(model_.noise_shape);
    const Vector<D> radius = abs(J) * half + step.r;
    return {f - radius, f + radius};
  }

 private:
  const QuasiLinear<D>& model_;
  const Forcing<D>& forced_;
  const Box<D>& box_;
  Vector<D> doubt_;
  double margin_;
};

}  // namespace ellipsa
