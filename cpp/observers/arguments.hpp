// What the two guaranteed observers share: their first inputs, and the loop that feeds them.
#pragma once

#include "batch/loop.hpp"
#include "observers/quasilinear.hpp"
#include "sets/thick_arguments.hpp"

namespace ellipsa {

/// K is n, or zero for a linear model.
inline constexpr Text kObserver =
    "Observer = model:QuasiLinearModel(n), observation(M,n), noise_bound(M);"
    "QuasiLinearModel = A(n,n), A_radius(n,n)=0, terms(K,n,n)=0, term_radii(K,n,n)=0, B(n,P)=0, "
    "B_radius(n,P)=0, noise_center(n)=0, noise_radius(n)=0, noise_factor(n,n)=0;";
/// The start of both signatures. An `A` for each step takes the place of the model's.
inline constexpr Text kObserved =
    "observer:Observer(n), z(T,M)=0, u(T,P)=0, A(T,n,n)=0, A_radius(T,n,n)=0, predict?, update?";

template <class D>
class ObserverInputs : Names<kObserved, kObserver> {
 public:
  using T = Real<D>;

  ObserverInputs(Items<T>& items, D n, Extension /*of*/)
      : items_(items),
        n_(n),
        inputs_{items.extent(axis<'P'>)},
        margin_(items.margins() * (rounding_margin(n) + inputs_ * 0x1p-51)),
        model_(n, inputs_),
        readings_(sensors(), {Vector<D>(n, {}, 0.0), kNaN, 0.0}),
        u_(inputs_) {}

  double margin() const { return margin_; }
  QuasiLinear<D>& model() { return model_; }
  const std::vector<Reading<D>>& readings() const { return readings_; }
  int sensors() const { return items_.extent(axis<'M'>); }

  /// Loads the model and the sensors of the current group.
  [[gnu::noinline]] void load() {
    model_.noise_center = items_.vector(in<"observer.model.noise_center">, n_);
    model_.noise_radius = items_.vector(in<"observer.model.noise_radius">, n_);
    model_.noise_factor = items_.matrix(in<"observer.model.noise_factor">, n_, n_);
    model_.noise_shape = outer_shape(model_.noise_factor, margin_);
    model_.A = {items_.matrix(in<"observer.model.A">, n_, n_),
                items_.matrix(in<"observer.model.A_radius">, n_, n_)};
    if (inputs_ > 0) {
      model_.B = {items_.matrix(in<"observer.model.B">, n_, inputs_),
                  items_.matrix(in<"observer.model.B_radius">, n_, inputs_)};
    }
    if (!items_.repeats(in<"observer.model.terms">) ||
        !items_.repeats(in<"observer.model.term_radii">)) {
      load_terms();
    }
    for (const auto& term : model_.terms) {
      items_.fail(!is_finite(term.midpoint), cause::kNotFinite, in<"observer.model.terms">);
    }
    for (int k = 0; k < sensors(); ++k) {
      readings_[k].normal = items_.vector({in<"observer.observation">, k}, n_);
      readings_[k].bound = items_.scalar({in<"observer.noise_bound">, k});
    }
  }

  /// Loads the `A` of step t into the model, if it has one of its own, and returns B u + w.
  Forcing<D> load_motion(int t) {
    for (int j = 0; j < inputs_; ++j) u_[j] = items_.scalar({in<"u">, t, j});
    if (items_.has(in<"A">)) {
      model_.A = {items_.matrix({in<"A">, t}, n_, n_), items_.matrix({in<"A_radius">, t}, n_, n_)};
    }
    return forcing(model_, u_);
  }

  std::vector<Reading<D>>& load_values(int t) {
    for (int k = 0; k < sensors(); ++k) {
      readings_[k].value = items_.entry({in<"z">, t, k});
      items_.fail(abs(readings_[k].value) == kInf, cause::kInfinite, in<"z">);
    }
    return readings_;
  }

  /// Takes `observer` through the steps, by predict(t) and by update(t), which gives a verdict.
  /// put(to, t) writes what a state has beside its box and its verdict; t is -1 for the final one.
  template <Text State, class Observer, class Predict, class Update, class Put>
  void run(const Observer& observer, OutValue<State> steps, OutValue<State> final,
           const Predict& predict, const Update& update, const Put& put) {
    Truth<D> consistent = true;
    const auto check_range = [&] {
      items_.fail(!observer.in_range(),
                  "has bounds that outgrow float64: the measurements do not hold the model in "
                  "check, or the units need changing");
    };
    const auto record = [&](OutValue<State> to, int t) {
      items_.put(to / "lower", observer.box().lower);
      items_.put(to / "upper", observer.box().upper);
      items_.put_verdict(to / "consistent", consistent);
      put(to, t);
    };
    run_over_time(
        items_, signature,
        [&](int t) {
          predict(t);
          check_range();
        },
        [&](int t) {
          consistent = update(t);
          check_range();
        },
        [&](int t, bool is_last) {
          record({steps, t}, t);
          if (is_last) record(final, -1);
        });
  }

 private:
  void load_terms() {
    model_.terms.clear();
    for (int i = 0; i < items_.extent(axis<'K'>); ++i) {
      for (int row = 0; row < n_; ++row) {
        for (int k = 0; k < n_; ++k) {
          const T midpoint = items_.entry({in<"observer.model.terms">, i}, row, k);
          const T radius = items_.entry({in<"observer.model.term_radii">, i}, row, k);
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
