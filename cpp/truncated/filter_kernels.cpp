// Bayes' rule for truncated Gaussians, once and over time.
#include "truncated/filter.hpp"

#include "batch/loop.hpp"
#include "sets/envelope_arguments.hpp"
#include "truncated/arguments.hpp"

namespace ellipsa {
namespace {

struct Update : Kernel<"truncated_update",
                       "prior:TruncatedGaussian(n), noise:TruncatedGaussian(m), "
                       "observation(m,n), z(m) -> law:TruncatedGaussian(n), consistent?()",
                       kLaw> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const D m = items.dimension(axis<'m'>);
    while (items.next()) {
      const Law<D> prior = read_law(items, in<"prior">, n), noise = read_law(items, in<"noise">, m);
      const Matrix<D> H = items.matrix(in<"observation">, m, n);
      const Vector<D> z = items.vector(in<"z">, m);
      items.fail(!all_finite(abs(H) * extent(prior.carrier)), cause::kOutOfRange);
      const Posterior<D> posterior = bayes_update(prior, z, H, noise);
      items.fail(!posterior.in_range, cause::kOutOfRange);
      put_law(items, out<"law">, posterior.law);
      items.put_verdict(out<"consistent">, posterior.consistent);
    }
  }
};

// Without a process noise, q is one and its arrays are zeros. Independent sensors are diagonal
// blocks of the noise's arrays, with the `sizes` given; without those there is one.
constexpr Text kFilter =
    "TruncatedGaussianFilter = transition(n,n), observation(m,n), noise:TruncatedGaussian(m), "
    "noise_mean(m), noise_root(m,m), gain(n,q)=0, process_mean(q)=0, process_root(q,q)=0, "
    "process_noise.center(q)=0, process_noise.factor(q,q)=0, control(n,U)=0;";
/// What a state shows. The filter goes on from its support and from what is carried beside it.
constexpr Text kState =
    Text("TruncatedState = mean(n), cov(n,n), support:Ellipsoid(n), consistent?();") + kEllipsoid;

struct Filter : Kernel<"truncated_filter",
                       "filter:TruncatedGaussianFilter(n), state:TruncatedState(n), "
                       "state.gaussian_mean(n), state.gaussian_root(n,n), state.envelope(E), "
                       "z(T,m)=0, u(T,U)=0, observation(T,m,n)=0, sizes(S)=0, predict?, update?, "
                       "method{conditioning|cozman}"
                       " -> steps:TruncatedState(T,n), final:TruncatedState(n), "
                       "final.gaussian_mean(n), final.gaussian_root(n,n), final.envelope(E), "
                       "steps.accepted?(T,m), final.accepted?(m)",
                       kFilter, kLaw, kState> {
  template <class D>
  static FilterModel<D> read_model(Items<Real<D>>& items, D n) {
    const D q = items.dimension(axis<'q'>);
    return {items.matrix(in<"filter.transition">, n, n),
            items.matrix(in<"filter.gain">, n, q),
            {{items.vector(in<"filter.process_mean">, q),
              items.matrix(in<"filter.process_root">, q, q)},
             read_ellipsoid(items, in<"filter.process_noise">, q)}};
  }

  template <class D>
  [[gnu::noinline]] static void read_sensors(Items<Real<D>>& items, D n,
                                             std::vector<Sensor<D>>& sensors) {
    const D m = items.dimension(axis<'m'>);
    const Matrix<D> H = items.matrix(in<"filter.observation">, m, n);
    const Law<D> noise = read_law(items, in<"filter.noise">, m);
    const Gaussian<D> summary = {items.vector(in<"filter.noise_mean">, m),
                                 items.matrix(in<"filter.noise_root">, m, m)};
    sensors.clear();
    for (int first = 0; first < m; first += sensors.back().H.rows()) {
      // One list for the whole batch, which Python has checked to sum to m.
      const double listed = items.entry_in_lane(0, in<"sizes">, std::ssize(sensors), 0);
      const D size = items.has(in<"sizes">) ? D{static_cast<int>(listed)} : m;
      const auto part = [&](const auto& A) { return rows(A, first, size); };
      const auto block = [&](const Matrix<D>& A) { return columns(part(A), first, size); };
      sensors.push_back({part(H),
                         {{part(noise.carrier.center), block(noise.carrier.factor)},
                          block(noise.turn),
                          {part(noise.ball.a), part(noise.ball.b)}},
                         {part(summary.mean), block(summary.root)}});
    }
  }

  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const D m = items.dimension(axis<'m'>);
    const int controls = items.has(in<"u">) ? items.extent(axis<'U'>) : 0;
    BallSum sum;
    std::vector<Sensor<D>> sensors;
    while (items.next()) {
      const FilterModel<D> model = read_model(items, n);
      read_sensors(items, n, sensors);
      const Belief<D> start = {{items.vector(in<"state.gaussian_mean">, n),
                                items.matrix(in<"state.gaussian_root">, n, n)},
                               read_ellipsoid(items, in<"state.support">, n)};
      TruncatedFilter<D> filter(sum, items.template choice<FilterMethod>(option<"method">), model,
                                start, read_envelope(items, in<"state.envelope">, n), m);
      const Belief<D>& state = filter.state();
      Truth<D> consistent = true;
      Vector<D> used(m, {}, kNaN);  // the readings that the last update took

      const auto predict = [&](int t) {
        Vector<D> input(n, {}, 0.0), size = input;
        for (int k = 0; k < controls; ++k) {
          const Real<D> u = items.scalar({in<"u">, t, k});
          for (int i = 0; i < n; ++i) {
            const Real<D> part = items.entry(in<"filter.control">, i, k) * u;
            input[i] += part;
            size[i] += abs(part) * controls;
          }
        }
        filter.predict(input, size, items.live());
      };
      const auto update = [&](int t) {
        const Vector<D> z = items.unchecked({in<"z">, t}, m, One{});
        for (int i = 0; i < m; ++i) items.fail(abs(z[i]) == kInf, cause::kInfinite, in<"z">);
        consistent = true;
        for (int first = 0; Sensor<D>& sensor : sensors) {
          const Vector<D> own = rows(z, first, sensor.H.rows());
          for (int i = 0; i < own.rows() && items.has(in<"observation">); ++i) {
            for (int j = 0; j < n; ++j) {  // the row of a missing reading may be anything
              const Real<D> entry = items.entry({in<"observation">, t}, first + i, j);
              sensor.H(i, j) = select(is_nan(own[i]), 0.0, entry);
            }
          }
          items.fail(!all_finite(sensor.H), cause::kNotFinite, in<"observation">);
          const Truth<D> fits = filter.update(sensor, own, items.live());
          consistent = consistent && fits;
          for (int i = 0; i < own.rows(); ++i) used[first++] = select(fits, own[i], kNaN);
        }
      };
      const auto record = [&](int t, bool is_last) {
        const Gaussian<D> estimate = filter.estimate(items.live());
        items.fail(!filter.in_range(), cause::kOutOfRange);
        items.fail(!filter.converged(), cause::kUnconverged);
        const Vector<D> mean = settle_inside(state.support, estimate.mean);
        const Matrix<D> cov = gram(estimate.root);
        const auto put = [&](OutValue<kState> to) {
          items.put(to / "mean", mean);
          items.put(to / "cov", cov);
          items.put(to / "support.center", state.support.center);
          items.put(to / "support.factor", state.support.factor);
          items.put_verdict(to / "consistent", consistent);
        };
        put({out<"steps">, t});
        if (is_last) put(out<"final">);
        for (int i = 0; i < m; ++i) {
          items.put_verdict({out<"steps.accepted">, std::ptrdiff_t{t} * m + i}, !is_nan(used[i]));
          if (is_last) items.put_verdict({out<"final.accepted">, i}, !is_nan(used[i]));
        }
      };
      run_over_time(items, signature, predict, update, record);
      items.put(out<"final.gaussian_mean">, state.gaussian.mean);
      items.put(out<"final.gaussian_root">, state.gaussian.root);
      put_envelope(items, out<"final.envelope">, filter.envelope());
    }
  }
};

const Declarations<Update, Filter> kDeclarations;

}  // namespace
}  // namespace ellipsa
