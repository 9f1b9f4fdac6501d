// What the two guaranteed observers share: their first inputs, and the loop that feeds them.
//
// Options 0 and 1 are those of `run_over_time`; option 2 turns outward rounding on.
#pragma once

#include "batch/loop.hpp"
#include "observers/quasilinear.hpp"
#include "sets/thick_arguments.hpp"

/// The start of both signatures. K is n, or zero for a linear model.
#define ELLIPSA_OBSERVER_INPUTS                                                                \
  "model.noise_center(n), model.noise_radius(n), model.noise_factor(n,n), model.terms(K,n,n)," \
  " model.term_radii(K,n,n), model.B(n,P), model.B_radius(n,P), A(n,n), A.radius(n,n),"        \
  " observation(M,n), noise_bound(M), y(T,M), u(T,P), "

namespace ellipsa {

template <class D>
class ObserverInputs {
 public:
  using T = Real<D>;
  enum Input { kNoise, kTerms = 3, kB = 5, kA = 7, kObservation = 9, kBound, kY, kU, kState };

  ObserverInputs(Items<T>& items, D n)
      : items_(items),
        n_(n),
        inputs_{items.extent(2)},
        margin_(items.option(2) * (rounding_margin(n) + inputs_ * 0x1p-51)),
        model_(n, inputs_),
        readings_(items.extent(3), {Vector<D>(n, {}, 0.0), 0.0, 0.0}),
        u_(inputs_) {}

  double margin() const { return margin_; }
  const QuasiLinear<D>& model() const { return model_; }
  int sensors() const { return items_.extent(3); }

  /// Loads the model and the sensors of the current group.
  [[gnu::noinline]] void load() {
    model_.noise_center = items_.vector(kNoise, n_);
    model_.noise_radius = items_.vector(kNoise + 1, n_);
    model_.noise_factor = items_.matrix(kNoise + 2, n_, n_);
    model_.noise_shape = outer_shape(model_.noise_factor, margin_);
    model_.A = {items_.matrix(kA, n_, n_), items_.matrix(kA + 1, n_, n_)};
    if (inputs_ > 0) {
      model_.B = {items_.matrix(kB, n_, inputs_), items_.matrix(kB + 1, n_, inputs_)};
    }
    if (!items_.repeats(kTerms) || !items_.repeats(kTerms + 1)) load_terms();
    for (const auto& term : model_.terms) {
      items_.fail(!is_finite(term.midpoint), cause::kNotFinite, kTerms);
    }
    for (int k = 0; k < sensors(); ++k) {
      readings_[k].normal = items_.vector({kObservation, k}, n_);
      readings_[k].bound = items_.scalar({kBound, k});
    }
  }

  /// Takes `observer` through the steps. Outputs 0 to 2 are the box and the verdict, and
  /// record(t) writes the rest.
  template <class Observer, class Record>
  void run(Observer& observer, const Record& record) {
    Truth<D> consistent = true;
    const auto check_range = [&] {
      items_.fail(!observer.in_range(),
                  "has bounds that outgrow float64: the measurements do not hold the model in "
                  "check, or the units need changing");
    };
    const auto predict = [&](int t) {
      for (int j = 0; j < inputs_; ++j) u_[j] = items_.scalar({kU, t, j});
      observer.predict(model_, forcing(model_, u_));
      check_range();
    };
    const auto update = [&](int t) {
      for (int k = 0; k < sensors(); ++k) {
        readings_[k].value = items_.entry({kY, t, k});
        items_.fail(abs(readings_[k].value) == kInf, cause::kInfinite, kY);
      }
      consistent = observer.update(readings_);
      check_range();
    };
    run_over_time(items_, items_.extent(4), predict, update, [&](int t) {
      items_.put({0, t}, observer.box().lower);
      items_.put({1, t}, observer.box().upper);
      items_.put_verdict({2, t}, consistent);
      record(t);
    });
  }

 private:
  void load_terms() {
    model_.terms.clear();
    for (int i = 0; i < items_.extent(1); ++i) {
      for (int row = 0; row < n_; ++row) {
        for (int k = 0; k < n_; ++k) {
          const T midpoint = items_.entry({kTerms, i}, row, k);
          const T radius = items_.entry({kTerms + 1, i}, row, k);
          if (any(midpoint != 0.0 || radius != 0.0)) {
            model_.terms.push_back({i, row, k, midpoint, radius});
          }
        }
      }
    }
  }

  Items<T>& items_;
  D n_;
  Many<T> inputs_;
  double margin_;
  QuasiLinear<D> model_;
  std::vector<Reading<D>> readings_;
  Vector<Many<T>> u_;
};

}  // namespace ellipsa
