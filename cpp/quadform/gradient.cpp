#include "quadform/gradient.hpp"

namespace ellipsa {

Mask GradientSum::integrate(Lanes x, Terms terms, const Spread& spread, Mask active) {
  const Mask found = saddle_.find(x, terms, spread, active);
  path_.lay(saddle_.crossing());
  e_.resize(terms.size());
  results_.resize(start_of(terms.size()));
  Mask converged = false;
  for_each_lane(found, [&](int lane) {
    lane_ = lane;
    sums_.assign(results_.size(), 0.0);
    const Integrals integrals = path_.integrate(lane, Demand::kMoments, this);
    const double scale = integrals.weight / integrals.of_g;
    for (std::size_t k = 0; k < sums_.size(); ++k) {
      results_[k].set(lane, scale * sum_lanes(sums_[k]).total());
    }
    converged = converged || (only_lane(lane) && (integrals.converged && integrals.of_g > 0));
  });
  return converged;
}

void GradientSum::take(Samples& samples) {
  const int n = static_cast<int>(e_.size());
  for (int node = 0; node < kBlock; ++node) {
    const Complex t = samples.t[node], s = one_minus(path_.coefficient_of_pole(lane_), t);
    Lanes* sum = sums_.data();
    for (int i = 0; i < n; ++i) {
      e_[i] = inverse(one_minus(path_.coefficient(i, lane_), t));
      const Complex fe = samples.f[node] * e_[i], fse = fe * s;
      *sum++ += fe.re;
      for (int j = 0; j <= i; ++j) {
        *sum++ += (fe * e_[j]).re;
        *sum++ += (fse * e_[j]).re;
      }
    }
  }
}

}  // namespace ellipsa
