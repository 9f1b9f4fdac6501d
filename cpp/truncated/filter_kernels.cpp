// Bayes' rule for truncated Gaussians, once and over time.
#include "truncated/filter.hpp"

#include "batch/loop.hpp"
#include "sets/envelope_arguments.hpp"
#include "truncated/arguments.hpp"

namespace ellipsa {
namespace {

constexpr auto kUpdate = []<class D>(Items<Real<D>>& items, D n) {
  const D m = dimension(items, 1);
  while (items.next()) {
    const Law<D> prior = read_law(items, 0, n), noise = read_law(items, kArraysOfLaw, m);
    const Matrix<D> H = items.matrix(2 * kArraysOfLaw, m, n);
    const Vector<D> z = items.vector(2 * kArraysOfLaw + 1, m);
    items.fail(!all_finite(abs(H) * extent(prior.carrier)), cause::kOutOfRange);
    const Posterior<D> posterior = bayes_update(prior, z, H, noise);
    items.fail(!posterior.in_range, cause::kOutOfRange);
    put_law(items, posterior.law);
    items.put_verdict(kArraysOfLaw, posterior.consistent);
  }
};

template <class D>
Gaussian<D> read_gaussian(Items<Real<D>>& items, int input, D n) {
  return {items.vector(input, n), items.matrix(input + 1, n, n)};
}

template <class D>
Belief<D> read_belief(Items<Real<D>>& items, int input, D n) {
  return {read_gaussian(items, input, n), read_ellipsoid(items, input + 2, n)};
}

/// Where the inputs of kFilter start.
constexpr int kTransition = 0, kObservation = 1, kNoise = 2, kNoiseSummary = 7, kGain = 9,
              kProcess = 10, kControl = 14, kPrior = 15, kMeasurements = 19, kInputs = 20,
              kEnvelope = 21;

// Option 2 is the method.
constexpr auto kFilter = []<class D>(Items<Real<D>>& items, D n) {
  using T = Real<D>;
  const D m = dimension(items, 1), q = dimension(items, 2);
  const int controls = items.extent(3), steps = items.extent(4);
  BallSum sum;
  while (items.next()) {
    const FilterModel<D> model = {
        items.matrix(kTransition, n, n), items.matrix(kObservation, m, n),
        items.matrix(kGain, n, q),       read_belief(items, kProcess, q),
        read_law(items, kNoise, m),      read_gaussian(items, kNoiseSummary, m)};
    TruncatedFilter<D> filter(sum, static_cast<FilterMethod>(items.option(2)), model,
                              read_belief(items, kPrior, n), read_envelope(items, kEnvelope, n));
    const Belief<D>& state = filter.state();
    Truth<D> consistent = true;

    const auto predict = [&](int t) {
      Vector<D> input(n, {}, 0.0), size = input;
      for (int k = 0; k < controls; ++k) {
        const T u = items.scalar({kInputs, t, k});
        for (int i = 0; i < n; ++i) {
          const T part = items.entry(kControl, i, k) * u;
          input[i] += part;
          size[i] += abs(part) * controls;
        }
      }
      filter.predict(input, size, items.live());
    };
    const auto update = [&](int t) {
      const Vector<D> z = items.unchecked({kMeasurements, t}, m, One{});
      for (int i = 0; i < m; ++i) {
        items.fail(abs(z[i]) == kInf, cause::kInfinite, kMeasurements);
      }
      consistent = filter.update(z, items.live());
    };
    const auto record = [&](int t) {
      const Gaussian<D> estimate = filter.estimate(items.live());
      items.fail(!filter.in_range(), cause::kOutOfRange);
      items.fail(!filter.converged(), cause::kUnconverged);
      items.put({0, t}, settle_inside(state.support, estimate.mean));
      items.put({1, t}, gram(estimate.root));
      items.put({2, t}, state.support.center);
      items.put({3, t}, state.support.factor);
      items.put_verdict({4, t}, consistent);
    };
    run_over_time(items, steps, predict, update, record);
    items.put(5, state.gaussian.mean);
    items.put(6, state.gaussian.root);
    put_envelope(items, 7, filter.envelope());
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "truncated_update",
          ELLIPSA_LAW("prior", "n") ", " ELLIPSA_LAW("noise", "m")  //
          ", observation(m,n), z(m) -> " ELLIPSA_LAW("law", "n") ", consistent?()",
          kUpdate);
  declare(registry, "truncated_filter",
          "transition(n,n), observation(m,n), " ELLIPSA_LAW("noise", "m")  //
          ", noise.mean(m), noise.root(m,m), noise_gain(n,q), process_noise.mean(q),"
          " process_noise.root(q,q), process_noise.center(q), process_noise.factor(q,q),"
          " control(n,U), prior.mean(n), prior.root(n,n), prior.center(n), prior.factor(n,n),"
          " z(T,m), u(T,U), prior.envelope(E)"
          " -> mean(T,n), cov(T,n,n), center(T,n), factor(T,n,n), consistent?(T),"
          " last_mean(n), last_root(n,n), envelope(E)",
          kFilter);
};

}  // namespace
}  // namespace ellipsa
