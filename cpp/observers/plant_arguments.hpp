// What may replace a part of the set observer's model at each step: matrices, noises and functions.
// Over a box, each comes down to a quasi-linear model and to strips.
#pragma once

#include <optional>

#include "observers/arguments.hpp"
#include "observers/tape.hpp"

namespace ellipsa {

inline constexpr Text kSetState =
    "SetState = lower(n), upper(n), center(n), shape(n,n), consistent?();";
/// `motion` and `sensing` are tapes, with a row for each Instruction. They have no batch.
inline constexpr Text kPlant =
    kObserved +
    ", state:SetState(n), state.envelope(E), noise_center(T,n)=0, noise_radius(T,n)=0, "
    "noise_factor(T,n,n)=0, observation(T,M,n)=0, observation_radius(T,M,n)=0, "
    "noise_bound(T,M)=0, motion(V,4)=0, motion_constants(T,C)=0, sensing(W,4)=0, "
    "sensing_constants(T,F)=0";

template <class D>
struct Motion {
  Forcing<D> forced;
  std::optional<Box<D>> range;  ///< of the next state, if a function gives one
};

template <class D>
class Plant : Names<kPlant, kObserver, kSetState> {
 public:
  using T = Real<D>;

  Plant(Items<T>& items, ObserverInputs<D>& inputs, D n, Extension /*of*/)
      : items_(items), inputs_(inputs), n_(n), margin_(inputs.margin()) {}

  void load() {
    inputs_.load();
    if (items_.has(in<"motion">)) {
      inputs_.model().terms.clear();
      inputs_.model().A.radius = Matrix<D>(n_, n_, 0.0);
      if (motion_.empty()) motion_ = read_tape(in<"motion">, axis<'V'>, n_);
    }
    if (items_.has(in<"sensing">) && sensing_.empty()) {
      sensing_ = read_tape(in<"sensing">, axis<'W'>, inputs_.sensors());
    }
  }

  /// Makes the model of `inputs` that of step t, for a state in `box`.
  Motion<D> motion(int t, const Box<D>& box) {
    if (items_.has(in<"noise_center">)) load_noise(t);
    Motion<D> result = {inputs_.load_motion(t), {}};
    if (items_.has(in<"motion">)) linearize_motion(t, box, result);
    return result;
  }

  /// The readings of step t, for a state in `box`. What belongs to a missing one is not checked.
  std::vector<Reading<D>>& readings(int t, const Box<D>& box) {
    std::vector<Reading<D>>& readings = inputs_.load_values(t);
    if (items_.has(in<"noise_bound">) || items_.has(in<"observation">) ||
        items_.has(in<"sensing">)) {
      replace_sensors(t, box, readings);
    }
    return readings;
  }

 private:
  [[gnu::noinline]] Tape<T> read_tape(In input, Axis length, int outputs) const {
    std::vector<Instruction> program(items_.extent(length));
    for (int row = 0; Instruction& step : program) {
      const auto entry = [&](int j) { return items_.entry_in_lane(0, input, row, j); };
      step = {static_cast<Operation>(static_cast<int>(entry(0))), static_cast<int>(entry(1)),
              entry(2), entry(3)};
      ++row;
    }
    return {std::move(program), n_, outputs, margin_};
  }

  const auto& run(Tape<T>& tape, In constants, Axis count, const Box<D>& box) {
    constants_.resize(items_.extent(count));
    for (int j = 0; T& constant : constants_) constant = items_.entry(constants, j++);
    return tape.run(box.lower.data(), box.upper.data(), constants_.data());
  }

  [[gnu::noinline]] void load_noise(int t) {
    QuasiLinear<D>& model = inputs_.model();
    model.noise_center = items_.vector({in<"noise_center">, t}, n_);
    model.noise_radius = items_.vector({in<"noise_radius">, t}, n_);
    model.noise_factor = items_.matrix({in<"noise_factor">, t}, n_, n_);
    model.noise_shape = outer_shape(model.noise_factor, margin_);
  }

  [[gnu::noinline]] void linearize_motion(int t, const Box<D>& box, Motion<D>& motion) {
    QuasiLinear<D>& model = inputs_.model();
    auto& [center, radius, size] = motion.forced;
    const auto& outputs = run(motion_, {in<"motion_constants">, t}, axis<'C'>, box);
    const Vector<D> noise = radius + diagonal_roots(model.noise_shape) + margin_ * size;
    motion.range.emplace(box);
    for (int i = 0; i < n_; ++i) {
      const auto& [slope, b, r, range] = outputs[i];
      items_.fail(
          !outputs[i].is_sound(),
          "has bounds over which the function A is not finite: a divisor or the argument of "
          "a logarithm may be zero, that of a root is negative, or a constant or a value is "
          "not finite");
      std::copy_n(slope.data(), int{n_}, model.A.midpoint.row(i));
      const Range<T> reached = range.plus(center[i], noise[i], margin_);
      motion.range->lower[i] = reached.lower;
      motion.range->upper[i] = reached.upper;
      center[i] += b;
      radius[i] += r;
      size[i] += abs(b);
    }
  }

  [[gnu::noinline]] void replace_sensors(int t, const Box<D>& box,
                                         std::vector<Reading<D>>& readings) {
    for (int k = 0; Reading<D>& reading : readings) {
      const In own = {in<"observer.noise_bound">, k}, given = {in<"noise_bound">, t, k};
      reading.bound = items_.entry(items_.has(given) ? given : own);
      reading.bound = select(reading.present(), reading.bound, 0.0);
      items_.fail(!is_finite(reading.bound), cause::kNotFinite, given);
      items_.fail(reading.bound < 0.0, cause::kNegative, given);
      if (items_.has(in<"observation">)) replace_row(t, k, box, reading);
      ++k;
    }
    if (items_.has(in<"sensing">)) linearize_sensors(t, box, readings);
  }

  void replace_row(int t, int k, const Box<D>& box, Reading<D>& reading) {
    const Vector<D> row = items_.unchecked({in<"observation">, t, k}, n_, One{});
    reading.normal = select(reading.present(), row, Vector<D>(n_, {}, 0.0));
    items_.fail(!all_finite(reading.normal), cause::kNotFinite, in<"observation">);
    if (!items_.has(in<"observation_radius">)) return;
    const Vector<D> radius = items_.unchecked({in<"observation_radius">, t, k}, n_, One{});
    const T wide = (1 + margin_) * (reading.bound + dot(radius, magnitudes(box)));
    reading.bound = select(reading.present() && max_abs(radius) > 0.0,
                           wide + underflow_margin(margin_), reading.bound);
    items_.fail(!is_finite(reading.bound), cause::kOutOfRange);
  }

  void linearize_sensors(int t, const Box<D>& box, std::vector<Reading<D>>& readings) {
    const auto& outputs = run(sensing_, {in<"sensing_constants">, t}, axis<'F'>, box);
    for (int k = 0; auto& [normal, value, bound] : readings) {
      const auto& output = outputs[k++];
      const Truth<D> present = !is_nan(value);
      items_.fail(present && !output.is_sound(),
                  "has bounds over which the function observation is not finite: a divisor or the "
                  "argument of a logarithm may be zero, that of a root is negative, or a constant "
                  "or a value is not finite");
      // A reading beyond the function's range becomes |2 - 0| <= 1, which no state satisfies.
      const Range<T> allowed = output.range.plus(0.0, bound, margin_);
      const Truth<D> missed = value < allowed.lower || value > allowed.upper;
      for (int j = 0; j < n_; ++j) normal[j] = select(present && !missed, output.slope[j], 0.0);
      const T wide = bound + output.r;
      bound = select(present && !missed, mul_add(margin_, wide + abs(value) + abs(output.b), wide),
                     1.0);
      value = select(missed, 2.0, value - output.b);
    }
  }

  Items<T>& items_;
  ObserverInputs<D>& inputs_;
  D n_;
  double margin_;
  Tape<T> motion_, sensing_;
  std::vector<T> constants_;
};

}  // namespace ellipsa
