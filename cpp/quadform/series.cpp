#include "quadform/series.hpp"

#include <algorithm>

namespace ellipsa {
namespace {

/// The sum ends when what is left is below this part of it. No later term could then change a bit.
constexpr double kLeftOver = 0x1p-55;
constexpr int kStepsBetweenTests = 4;
/// One minus the lower tail multiplies its error by F/(1 - F), which this keeps below 33.
constexpr double kLargestLogTail = -0.03;
/// More deviations above the mean than this, the sum would mostly be made in vain.
constexpr double kMostDeviations = 2;
/// The sum is below e^p/a. With this limit on its logarithm, nothing leaves the range of doubles.
constexpr double kLargestLogSum = 500;
/// Of p, and of a ratio of two weights: both stay normal numbers.
constexpr double kLeastRatio = 0x1p-900;
/// Half the degrees of freedom. Above, p^M/M! loses digits; below, the lower tail is near one.
constexpr double kLeastM = 0.25, kMostM = 20;
/// The rounding of a step grows with the number of terms.
constexpr double kMostTerms = 40;
/// With n terms the contour is faster beyond kMostSteps + kSpareSteps/(n + 1) steps (measured).
constexpr double kMostSteps = 75, kSpareSteps = 400;

/// The Taylor series of 1/Gamma(1 + f), to 2^-57 for |f| <= 1/2.
constexpr auto kInverseGamma = std::to_array<double>({1.0,
                                                      0.5772156649015329,
                                                      -0.6558780715202539,
                                                      -0.04200263503409524,
                                                      0.16653861138229148,
                                                      -0.04219773455554433,
                                                      -0.009621971527876973,
                                                      0.0072189432466631,
                                                      -0.0011651675918590652,
                                                      -0.00021524167411495098,
                                                      0.0001280502823881162,
                                                      -2.013485478078824e-05,
                                                      -1.2504934821426706e-06,
                                                      1.133027231981696e-06,
                                                      -2.056338416977607e-07,
                                                      6.116095104481416e-09,
                                                      5.002007644469223e-09,
                                                      -1.18127457048702e-09,
                                                      1.0434267116911005e-10,
                                                      7.782263439905071e-12});

Lanes least_weight(Terms terms) {
  Lanes least = kInf;
  for (const Term& term : terms) least = min(least, select(term.w > 0.0, term.w, kInf));
  return least;
}

}  // namespace

Lanes Series::steps(Lanes x, Terms terms, const Spread& spread) {
  const Mask mild = x <= spread.W * mul_add(kMostDeviations, spread.sd, spread.mean) &&
                    spread.M >= kLeastM && spread.M <= kMostM;
  if (!any(mild)) return kInf;
  const Lanes v = least_weight(terms), p = 0.5 * (x / v), base = exponent_of(v);
  Lanes count = 0.0, twice_depth = 0.0;
  for (const auto& [w, df, nc] : terms) {
    count += select(w > 0.0, 1.0, 0.0);
    twice_depth += select(w > 0.0, mul_add(df * kLn2, exponent_of(w) - base, nc), 0.0);
  }
  // The terms fall as those of Poisson's law with the mean p, and must fall to kLeftOver a.
  const Lanes depth = 0.5 * twice_depth;  // log(1/a), to within M log 2
  const Lanes fall = depth + 38.0;
  const Lanes expected = p + sqrt(2.0 * p * fall) + 0.25 * fall;
  const Mask suits = mild && p >= kLeastRatio && v >= max(kLeastRatio * spread.W, kTiny) &&
                     p + depth <= kLargestLogSum && count <= kMostTerms &&
                     (count + 1.0) * (expected - kMostSteps) <= kSpareSteps;
  return select(suits, expected, kInf);
}

ELLIPSA_INLINE Series::Start Series::load(const Problem& problem, State* states,
                                          std::size_t stride) {
  const Lanes v = least_weight(problem.terms);
  // An idle lane gets a problem that is over at once.
  Start start = {select(problem.active, 0.5 * (problem.x / v), kLeastRatio), 0.0, 0.0, 0.0};
  for (const std::size_t i : used_) {
    const auto& [w, df, nc] = problem.terms[i];
    const Mask counts = problem.active && w > 0.0;
    const Lanes q = select(counts, v / w, 1.0), g = 1.0 - q;
    const Lanes m = select(counts, 0.5 * df, 0.0), half_nc = select(counts, 0.5 * nc, 0.0);
    *states = {g, m * g, q * half_nc, 0.0, 0.0};
    states += stride;
    start.M += m;
    start.half_nc += half_nc;
    start.log_volume = mul_add(m, log_near_one(q, -g).value, start.log_volume);
  }
  return start;
}

// 1/Gamma(M + 1). Most batches have one M throughout.
ELLIPSA_INLINE Lanes Series::inverse_factorial(Lanes M) {
  if (all(M == last_M_ || M == 0.0)) return last_inverse_factorial_;
  const Lanes whole = (M + detail::kRounder) - detail::kRounder;
  Lanes product = 1.0;
  for (int j = 0; any(whole > j); ++j) product *= select(whole > j, M - j, 1.0);
  last_M_ = M;
  return last_inverse_factorial_ = detail::polynomial(M - whole, kInverseGamma) / product;
}

template <std::size_t B>
std::array<Tail, B> Series::sum(const std::array<Problem, B>& problems) {
  used_.clear();
  for (std::size_t i = 0; i < problems[0].terms.size(); ++i) {
    Mask counts = false;
    for (const Problem& problem : problems) {
      counts = counts || (problem.active && problem.terms[i].w > 0.0);
    }
    if (any(counts)) used_.push_back(i);
  }
  states_.resize(B * used_.size());
  State* const first = states_.data();
  State* const last = first + states_.size();
  const auto start = each<B>([&](int j) { return load(problems[j], first + j, B); });
  const auto enough = each<B>(
      [&](int j) { return kLeftOver * exp_in_range(start[j].log_volume - start[j].half_nc); });

  // F is in proportion to s, and x times the density to M + p d.
  Block<B> h, t, c, s, d;
  for (Block<B>* ones : {&h, &t, &c, &s}) ones->fill(1.0);
  d.fill(0.0);
  double k = 0;
  for (Mask going = true; any(going);) {
    for (int step = 0; step < kStepsBetweenTests; ++step) {
      Block<B> of_U, of_V;
      of_U.fill(0.0);
      of_V.fill(0.0);
      for (State* term = first; term != last; term += B) {
        ELLIPSA_UNROLL for (std::size_t j = 0; j < B; ++j) {
          State& state = term[j];
          const Lanes U = mul_add(state.g, state.U, h[j]), V = mul_add(state.g, state.V, U);
          of_U[j] = mul_add(state.mg, U, of_U[j]);
          of_V[j] = mul_add(state.b, V, of_V[j]);
          state.U = U;
          state.V = V;
        }
      }
      const double inverse = 1 / ++k;
      ELLIPSA_UNROLL for (std::size_t j = 0; j < B; ++j) {
        h[j] = (of_U[j] + of_V[j]) * inverse;
        t[j] += h[j];
        d[j] = mul_add(h[j], c[j], d[j]);
        c[j] *= start[j].p / (start[j].M + k);
        s[j] = mul_add(t[j], c[j], s[j]);
      }
    }
    going = false;
    ELLIPSA_UNROLL for (std::size_t j = 0; j < B; ++j) {
      // What is left of s is at most c p/(room a), and of d at most c/a.
      const Lanes p = start[j].p, room = start[j].M + (k + 1) - p;
      const Mask open =
          c[j] * p > max(enough[j] * min(room * s[j], mul_add(p, d[j], start[j].M)), 0.0);
      c[j] = select(open, c[j], 0.0);
      going = going || open;
    }
  }

  return each<B>([&](int j) {
    const auto& [p, M, half_nc, log_volume] = start[j];
    // The sum is about e^(p + half_nc), which is divided out before the logarithm rounds it.
    const Exact size = two_sum(p, half_nc);
    const Lanes share = s[j] * exp_in_range(-size.value) * inverse_factorial(M);
    const Lanes log_power = mul_add(M, log_near_one(p, p - 1.0).value, log_volume - size.error);
    const Lanes log_value = log_near_one(share, share - 1.0).value + log_power;
    return Tail{false, log_value, mul_add(p, d[j], M) / s[j], log_value < kLargestLogTail};
  });
}

template std::array<Tail, 1> Series::sum(const std::array<Problem, 1>&);
template std::array<Tail, Series::kAbreast> Series::sum(const std::array<Problem, kAbreast>&);

}  // namespace ellipsa
