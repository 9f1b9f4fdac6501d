// The rare problems whose largest weight has almost no degrees of freedom.
//
// Such a term multiplies the transform by exp(K(s)), which is nearly constant, yet its small change
// can be the whole answer: the plain sum cancels, and loses as many digits as df has leading zeros.
// Write exp(K(s)) = exp(K(c)) (1 + X(s)). The 1 gives the distribution of the other terms, found
// on their own contour. X is formed by expm1, and integrated on the contour that the problem would
// have if the faint term had one degree of freedom.
#include <algorithm>

#include "linalg/checkpoint.hpp"
#include "quadform/contour.hpp"

namespace ellipsa {
namespace {

/// Bounds the work, which grows with the number of terms times the number peeled.
constexpr std::size_t kMostPeeled = 1000;

/// Multiplies the samples by X.
class Change final : public Sampler {
 public:
  Change(double a, double m, double lam) : a_(a), m_(m), lam_(lam) {}

  void take(Samples& samples) override {
    for (int j = 0; j < kBlock; ++j) {
      const Complex z = a_ * samples.t[j];
      const Complex X =
          expm1(mul_add(-m_, log_one_minus(z), lam_ * z * inverse(one_minus(a_, samples.t[j]))));
      samples.f[j] = samples.f[j] * X;
      samples.g[j] = samples.g[j] * X;
    }
  }

 private:
  Lanes a_, m_, lam_;
};

/// What one faint term does to the distribution of the lighter terms.
struct Layer {
  bool upper;
  double K, log_scale;
  double tail, density;  ///< the integrals with X, over exp(log_scale); the density is times x
};

/// log(exp(log_base) + exp(log_scale) change), with full relative accuracy where it is small.
double log_of_sum(double log_base, double log_scale, double change) {
  const double log_change = log_scale + log(abs(change));
  if (change > 0 && log_change > log_base) return log_change + log1p(exp(log_base - log_change));
  return change == 0 ? log_base : log_base + log1p(copysign(exp(log_change - log_base), change));
}

Tail cover(const Tail& rest, const Layer& layer) {
  const double log_rest = rest.log_probability(layer.upper)[0];
  const double log_density =
      layer.K + log_of_sum(rest.log_value[0] + log(rest.slope[0]), layer.log_scale, layer.density);
  double log_value = layer.K + log_of_sum(log_rest, layer.log_scale, layer.tail);
  const bool turn = log_value > -kLn2;
  if (turn) log_value = log(-expm1(log_value));
  // Far out the two logarithms are too large to subtract, and the rest no longer counts.
  const bool alone = !turn && layer.log_scale + log(layer.tail) > log_rest + 40 &&
                     layer.log_scale + log(layer.density) > log_rest + log(rest.slope[0]) + 40;
  const double slope = alone ? layer.density / layer.tail : exp(log_density - log_value);
  return {layer.upper != turn, log_value, slope, any(rest.converged) && slope >= 0};
}

}  // namespace

Tail Contour::peel(double x, Terms terms, int lane) {
  std::vector<Term> left;
  for (const auto& [w, df, nc] : terms) {
    if (w[lane] > 0) left.push_back({w[lane], df[lane], nc[lane]});
  }
  // Not stable_sort, whose buffer in libstdc++ ignores the alignment of lanes.
  std::ranges::sort(left, {}, [](const Term& t) { return std::pair(t.w[0], t.df[0]); });

  const Mask first = only_lane(0);
  const Tail failure = {false, kNaN, kNaN, false};
  std::vector<Layer> layers;
  Tail rest = {true, -kInf, 0.0, true};  // of no term at all
  while (!left.empty()) {
    if (layers.size() == kMostPeeled) return failure;
    checkpoint(static_cast<int>(left.size()));
    const double m = left.back().df[0] / 2, half_nc = left.back().nc[0] / 2;
    left.back().df = 1.0;
    if (!any(saddle_.find(x, left, Spread(left), first))) return failure;
    path_.lay(saddle_.crossing());
    const int last = static_cast<int>(left.size()) - 1;
    const double log_e = saddle_.remove(last)[0];
    path_.load(saddle_.crossing());
    Change change(path_.coefficient(last, 0), m, half_nc * exp(-log_e));
    const Integrals sum = path_.integrate(0, Demand::kSigned, &change);
    if (!sum.converged) return failure;
    layers.push_back({from_lanes<double>(saddle_.upper()), half_nc * expm1(-log_e) - m * log_e,
                      saddle_.log_tail(1.0)[0], sum.of_g, saddle_.leverage()[0] * sum.of_f});

    left.pop_back();
    if (left.empty()) break;
    Mask sound = false;
    const Tail plain = integrate(x, left, Spread(left), first, sound);
    if (any(sound) || left.back().df[0] >= kFaint) {
      rest = {from_lanes<double>(plain.upper), plain.log_value[0], plain.slope[0],
              any(plain.converged)};
      break;
    }
  }
  for (; !layers.empty(); layers.pop_back()) rest = cover(rest, layers.back());
  return rest;
}

}  // namespace ellipsa
