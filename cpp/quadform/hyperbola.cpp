#include "quadform/hyperbola.hpp"

namespace ellipsa {
namespace {

/// The integrand stays below e^kGrowth in the strip that sets the rule's error.
constexpr double kGrowth = 5;
/// Wide angles need fewer nodes, but let the integrand grow with sum(m + lam), up to these limits.
constexpr std::array<double, 3> kAngles = {35 * kPi / 180, 30 * kPi / 180, 22.5 * kPi / 180};
constexpr double kLimitOfWide = 12, kLimitOfMiddle = 60;
/// The rule's error is about e^-kDigits.
constexpr double kDigits = 30, kFineDigits = 36;
/// The sum ends where the samples fall below this part of it.
constexpr double kEndOfTail = 1e-14, kEndOfMoments = 1e-16;
/// Doubling the step may change the sum by this much: the error is then about its square.
constexpr double kCoarseError = 1e-5;
constexpr int kFewestNodes = 20, kMostHalvings = 3;
constexpr int kTabulatedBlocks = 256 / kNodesInBlock;
/// Beyond this a logarithm is cheaper than repeated factors.
constexpr double kMostRepeats = 8;
/// Too small to matter, but it keeps every factor strictly below the real axis.
constexpr double kLeastCoefficient = 1e-100;
/// This many pairs of factors cannot leave the range of doubles.
constexpr int kPairsInRange = 8;

/// The trapezoid rule on t = sin(angle) cosh(u) + i cos(angle) sinh(u), for u >= 0.
struct Rule {
  Rule(double angle, double digits)
      : sine(std::sin(angle)), cosine(std::cos(angle)), step(2 * kPi * angle / (digits + kGrowth)) {
    for (int block = 0; block < kTabulatedBlocks; ++block) table[block] = nodes(block, 0, step);
  }

  /// The nodes u = first + k spacing, for the k of one block.
  Nodes nodes(int block, double first, double spacing) const {
    Nodes result;
    for (int j = 0; j < kBlock; ++j) {
      const Lanes u = mul_add(lane_numbers() + (block * kBlock + j) * kWidth, spacing, first);
      const Lanes grown = expm1(u), shrunk = expm1(-u);
      const Lanes cosh = mul_add(0.5, grown + shrunk, 1.0), sinh = 0.5 * (grown - shrunk);
      // Even the first node lies above the axis, so that no sheet hangs on the sign of a zero.
      result.t[j] = {sine * cosh, max(cosine * sinh, 1e-30)};
      result.d[j] = select(u == 0.0, 0.5, 1.0) * Complex{cosine * cosh, -sine * sinh};
    }
    return result;
  }

  double sine, cosine, step;
  std::array<Nodes, kTabulatedBlocks> table;
};

const Rule& rule_for(int angle, bool fine) {
  static const auto kRules = std::to_array<Rule>({{kAngles[0], kDigits},
                                                  {kAngles[1], kDigits},
                                                  {kAngles[2], kDigits},
                                                  {kAngles[0], kFineDigits},
                                                  {kAngles[1], kFineDigits},
                                                  {kAngles[2], kFineDigits}});
  return kRules[angle + (fine ? 3 : 0)];
}

/// Where Bernstein's bound on the integrand reaches e^kGrowth, going towards a pole at 1/A.
Lanes reach(Lanes A, Lanes s2) {
  const Lanes scaled = A * kGrowth;
  return 2 * kGrowth / (scaled + sqrt(mul_add(scaled, scaled, 2 * kGrowth * s2)));
}

/// prod (1 - z_i) and sum c_i/(1 - z_i) = numerator/product, without a division for each factor.
struct Rational {
  Complex product, numerator;
  /// Each factor turns the product clockwise by less than half a turn, so its square root changes
  /// sheet when the imaginary part loses its minus sign. The top bit counts those times.
  Bits sheet;

  ELLIPSA_INLINE void append(Complex factor, Lanes c) {
    const Bits before = product.im.bits();
    numerator = mul_add(numerator, factor, c * product);
    product = product * factor;
    sheet ^= before & ~product.im.bits();
  }

  /// Appends two factors at once. If they turn by more than half a turn, they have crossed.
  ELLIPSA_INLINE void append(const Rational& pair) {
    const Bits before = product.im.bits();
    numerator = mul_add(numerator, pair.product, pair.numerator * product);
    product = product * pair.product;
    const Bits after = ~product.im.bits();
    sheet ^= (before & after) | (pair.sheet & (before | after));
  }

  /// Divides by a power of two, and returns its exponent.
  ELLIPSA_INLINE Lanes normalize() {
    const Lanes size = max(abs(product.re), abs(product.im));
    const Lanes scale = inverse_power_of_two(size);
    product = scale * product;
    numerator = scale * numerator;
    return exponent_of(size);
  }

  /// The direction of product^(-1/2) on the right sheet, given large = |product| + |Re product|.
  /// Its squared length is 2 large |product|.
  ELLIPSA_INLINE Complex inverse_root(Lanes large) const {
    const Mask right = product.re >= 0.0;
    const Lanes re = select(right, large, abs(product.im));
    const Lanes im = select(right, product.im, copysign(large, product.im));
    return {flip_sign(re, sheet), flip_sign(im, ~sheet)};
  }
};

}  // namespace

struct Hyperbola::Sums {
  Lanes f = 0.0, g = 0.0, size = 0.0;

  /// What errors are measured against.
  double scale(Demand demand) const {
    return abs(sum_lanes(demand == Demand::kSigned ? size : g).total());
  }
};

void Hyperbola::lay(const Crossing& crossing) {
  Lanes nearest = crossing.A0, total = 0.0;
  for (const auto& [A, lam, df] : crossing.poles) {
    nearest = max(nearest, A);
    total += select(A > 0.0, mul_add(0.5, df, lam), 0.0);
  }
  total = select(crossing.behind > 0.0, kInf, total);
  const Mask wide = total <= kLimitOfWide, middle = total <= kLimitOfMiddle;
  const auto by_angle = [&](double first, double second, double third) {
    return select(wide, Lanes(first), select(middle, Lanes(second), Lanes(third)));
  };
  static const std::array<double, 3> kStretch = {
      1 / std::sin(2 * kAngles[0]), 1 / std::sin(2 * kAngles[1]), 1 / std::sin(2 * kAngles[2])};
  const Lanes right = reach(max(nearest, 0.0), crossing.s2);
  const Lanes left = reach(max(-crossing.A0, crossing.behind), crossing.s2);
  angle_ = by_angle(0, 1, 2);
  size_ = (left + right) * by_angle(kStretch[0], kStretch[1], kStretch[2]);
  shift_ = left / size_;
  load(crossing);
}

void Hyperbola::load(const Crossing& crossing) {
  Sum linear(crossing.r - crossing.A0, crossing.poles.size());
  scaled_.resize(crossing.poles.size());
  for (std::size_t i = 0; i < scaled_.size(); ++i) {
    const auto& [A, lam, df] = crossing.poles[i];
    const Mask repeated = df <= kMostRepeats && (df + 0x1p52) - 0x1p52 == df;
    const Lanes a = A * size_;
    scaled_[i] = {max(a, kLeastCoefficient), lam * a * a, df,
                  select(A > 0.0, select(repeated, df, -1.0), 0.0)};
    linear += select(repeated, -0.5 * df * A, 0.0);
  }
  linear_ = linear.value() * size_;
  a0_ = crossing.A0 * size_;
}

void Hyperbola::gather(int lane) {
  const std::size_t room = scaled_.size() * static_cast<int>(kMostRepeats) / 2 + 1;
  if (pairs_.size() < room) pairs_.resize(room);
  Pair* pair = pairs_.data();
  Factor held{};  // waits for a partner while its m is not zero
  powers_.clear();
  for (const Scaled& pole : scaled_) {
    const double a = pole.a[lane];
    double c = pole.c[lane];
    const int repeats = static_cast<int>(pole.repeats[lane]);
    if (repeats < 0) powers_.push_back({a, c, 0.5 * pole.df[lane]});
    for (int k = 0; k < repeats; ++k, c = 0) {
      if (held.m == 0) {
        held = {a, c, 0.5};
      } else {
        *pair++ = {-(a + held.a), a * held.a, c + held.c, -(c * held.a + held.c * a)};
        held.m = 0;
      }
    }
  }
  if (pair == pairs_.data()) {
    *pair++ = held.m == 0 ? Pair{-kLeastCoefficient, 0, 0, 0} : Pair{-held.a, 0, held.c, 0};
    held.m = 0;
  }
  pair_count_ = static_cast<int>(pair - pairs_.data());
  single_ = held;
}

// Each `each` is one stage for the whole block, so that its chains of latency overlap.
ELLIPSA_INLINE Samples Hyperbola::sample(const Nodes& nodes, int lane) const {
  const auto t =
      each<kBlock>([&](int j) { return Complex{nodes.t[j].re - shift_[lane], nodes.t[j].im}; });
  const auto evaluate = [&](const Pair& pair, int j) {
    const Lanes slope = mul_add(pair.p2, t[j].re, pair.p1), rise = pair.p2 * t[j].im;
    const Complex product = {mul_add(-rise, t[j].im, mul_add(slope, t[j].re, 1.0)),
                             t[j].im * mul_add(pair.p2, t[j].re, slope)};
    const Complex numerator = {mul_add(pair.n1, t[j].re, pair.n0), pair.n1 * t[j].im};
    return Rational{product, numerator, ~product.im.bits()};
  };
  auto rational = each<kBlock>([&](int j) { return evaluate(pairs_[0], j); });
  auto halvings = each<kBlock>([](int /*j*/) { return Lanes(0.0); });
  for (int i = 1; i < pair_count_; ++i) {
    ELLIPSA_UNROLL for (int j = 0; j < kBlock; ++j) rational[j].append(evaluate(pairs_[i], j));
    if (i % kPairsInRange != 0) continue;
    ELLIPSA_UNROLL for (int j = 0; j < kBlock; ++j) halvings[j] += rational[j].normalize();
  }
  if (single_.m != 0) {
    ELLIPSA_UNROLL for (int j = 0; j < kBlock; ++j) {
      rational[j].append(one_minus(single_.a, t[j]), single_.c);
    }
  }

  const auto size2 = each<kBlock>([&](int j) { return squared_modulus(rational[j].product); });
  const auto inverse2 = each<kBlock>([&](int j) { return 1.0 / size2[j]; });
  const auto sum =
      each<kBlock>([&](int j) { return rational[j].numerator * conj(rational[j].product) * t[j]; });
  const auto size = each<kBlock>([&](int j) { return sqrt(size2[j]); });
  auto exponent = each<kBlock>([&](int j) {
    const Complex slope = {mul_add(inverse2[j], sum[j].re, linear_[lane]), inverse2[j] * sum[j].im};
    return mul_add(slope, t[j], {halvings[j] * (-kLn2 / 2), 0.0});
  });
  for (const auto& [a, c, m] : powers_) {
    ELLIPSA_UNROLL for (int j = 0; j < kBlock; ++j) {
      const Complex z = a * t[j];
      exponent[j] =
          mul_add(-m, m > kLargeExponent ? careful_log_excess(z) : log_excess(z), exponent[j]);
      if (c != 0) exponent[j] = mul_add(c * t[j], t[j] * inverse(one_minus(a, t[j])), exponent[j]);
    }
  }
  // Roots and quotients start a stage before they are needed, and overlap with the polynomials.
  const auto large = each<kBlock>([&](int j) { return size[j] + abs(rational[j].product.re); });
  const auto length = each<kBlock>([&](int j) { return sqrt((large[j] + large[j]) * size2[j]); });
  const auto root =
      each<kBlock>([&](int j) { return rational[j].inverse_root(large[j]) * nodes.d[j]; });
  // The floor keeps spent nodes clear of slow subnormal numbers.
  const auto growth =
      exp_in_range(each<kBlock>([&](int j) { return max(exponent[j].re, -400.0); }));
  const auto scale = each<kBlock>([&](int j) { return growth[j] / length[j]; });
  const auto pole = each<kBlock>([&](int j) { return one_minus(a0_[lane], t[j]); });
  const auto damping = each<kBlock>([&](int j) { return 1.0 / squared_modulus(pole[j]); });
  const auto turn = sincos(each<kBlock>([&](int j) { return exponent[j].im; }));
  const auto f =
      each<kBlock>([&](int j) { return scale[j] * (root[j] * Complex{turn.cos[j], turn.sin[j]}); });
  return {t, f, each<kBlock>([&](int j) { return damping[j] * (f[j] * conj(pole[j])); })};
}

/// Adds the blocks source(0), source(1), ... until the samples are negligible, if they ever are.
template <bool Sampled, class Source>
[[gnu::flatten]] bool Hyperbola::add_pass(int lane, Demand demand, const Source& source,
                                          int most_blocks, Sampler* sampler, Sums& sums) const {
  for (int block = 0; block < most_blocks; ++block) {
    Samples samples = sample(source(block), lane);
    if constexpr (Sampled) sampler->take(samples);
    ELLIPSA_UNROLL for (int j = 0; j < kBlock; ++j) {
      sums.f += samples.f[j].re;
      sums.g += samples.g[j].re;
      sums.size += abs(samples.f[j].re);
    }
    if ((block + 1) * kNodesInBlock < kFewestNodes) continue;
    const auto last = [](const Complex& z) { return (abs(z.re) + abs(z.im))[kWidth - 1]; };
    const double total = sums.scale(demand);
    if (demand == Demand::kMoments
            ? last(samples.g.back()) <= kEndOfMoments * total
            : max(last(samples.f.back()), last(samples.g.back())) <= kEndOfTail * total) {
      return true;
    }
  }
  return false;
}

Integrals Hyperbola::integrate(int lane, Demand demand, Sampler* sampler) {
  gather(lane);
  // A weak singularity lets the path come close to it, which costs the usual step a digit.
  const bool weak = std::ranges::any_of(powers_, [](const Factor& f) { return f.m < 0.5; });
  const Rule& rule = rule_for(static_cast<int>(angle_[lane]), weak || demand != Demand::kTail);
  Sums sums;
  Halves f{}, g{};  // the sums over the even and the odd nodes of the finest rule so far
  double step = rule.step;
  bool ended = true, agreed = false;
  for (int halvings = 0; halvings <= kMostHalvings && ended && !agreed; ++halvings) {
    Nodes computed;
    const auto source = [&](int block) -> const Nodes& {
      if (halvings == 0) return rule.table[block];
      return computed = rule.nodes(block, step / 2, step);
    };
    const int most_blocks = kTabulatedBlocks << std::max(0, halvings - 1);
    ended = sampler == nullptr ? add_pass<false>(lane, demand, source, most_blocks, sampler, sums)
                               : add_pass<true>(lane, demand, source, most_blocks, sampler, sums);
    if (halvings == 0) {
      f = sum_lanes(sums.f);
      g = sum_lanes(sums.g);
    } else {
      f = {f.total(), sum_lanes(sums.f).total() - f.total()};
      g = {g.total(), sum_lanes(sums.g).total() - g.total()};
      step /= 2;
    }
    const double allowed = kCoarseError * sums.scale(demand);
    agreed = abs(g.even - g.odd) <= allowed &&
             (demand == Demand::kMoments || abs(f.even - f.odd) <= allowed);
  }
  const double weight = step * size_[lane] * (1 / kPi);
  return {f.total() * weight, g.total() * weight, weight,
          sum_lanes(sums.size).total() / abs(f.total()), ended && agreed};
}

}  // namespace ellipsa
