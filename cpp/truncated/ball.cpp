#include "truncated/ball.hpp"

namespace ellipsa {
namespace {

/// The curvature of the saddle is about the squared distance, in deviations, from the Gaussian to
/// the ball. The plain sum loses that factor on the variance across the boundary. Summing by parts
/// loses only its root, and Laplace's approximation is off by its inverse root at most.
constexpr double kByPartsFrom = 256, kLaplaceFrom = 1e16;
constexpr int kUsualNodes = 128;

}  // namespace

// The path is s - tau t, with tau the distance to the nearest singularity.
void BallSum::lay(Lanes s, Lanes gap) {
  const int n = static_cast<int>(v_.size());
  const Lanes tau = min(0.5 / max_abs(v_.data(), n), s);
  s_ = s;
  crossing_.poles.resize(n);
  crossing_.A0 = tau / s;
  crossing_.s2 = square(crossing_.A0);
  Lanes spread = 1.0 / s;
  for (int i = 0; i < n; ++i) {
    const Lanes A = 2.0 * tau * v_[i],
                lam = select(v_[i] > 0.0, 0.5 * m_[i] * (m_[i] / v_[i]), 0.0);
    crossing_.poles[i] = {A, lam, 1.0};
    crossing_.s2 = mul_add(A * A, mul_add(2.0, lam, 0.5), crossing_.s2);
    spread += v_[i];
  }
  crossing_.r = tau * (spread - gap);
  path_.lay(crossing_);
}

void BallSum::take(Samples& samples) {
  const Lanes unit = path_.size(lane_);
  if (t_.size() < count_ + kBlock) {
    t_.resize(count_ + kUsualNodes / kWidth);
    weights_.resize(t_.size());
  }
  Complex *t = &t_[count_], *weight = &weights_[count_];
  ELLIPSA_UNROLL for (int j = 0; j < kBlock; ++j) {
    t[j] = unit * samples.t[j];
    weight[j] = samples.g[j];
  }
  count_ += kBlock;
}

double BallSum::integrate(int lane) {
  lane_ = lane;
  count_ = 0;
  const Integrals integrals = path_.integrate(lane, Demand::kMoments, this);
  const Lanes scale = integrals.weight / integrals.of_g;
  for (std::size_t k = 0; k < count_; ++k) weights_[k] = scale * weights_[k];
  return integrals.converged && integrals.of_g > 0 ? crossing_.A0[lane] * integrals.of_g : kNaN;
}

// One pass with all sums in registers. The offsets from the saddle are of the size of a deviation,
// so taking their mean out afterwards cancels little.
template <int N>
void BallSum::take_two_moments() {
  const auto A = each<N>([&](int i) { return Lanes(crossing_.poles[i].A[lane_]); });
  Lanes total = 0.0;
  Block<N> first;
  Block<N*(N + 1) / 2> second;
  first.fill(0.0);
  second.fill(0.0);
  for (std::size_t k = 0; k < count_; ++k) {
    const Complex t = t_[k];
    const Lanes size2 = squared_modulus(t);
    const auto offset = each<N>([&](int i) {  // t/(1 - A t)
      return (1.0 / squared_modulus(one_minus(A[i], t))) *
             Complex{mul_add(-A[i], size2, t.re), t.im};
    });
    total += weights_[k].re;
    ELLIPSA_UNROLL for (int i = 0; i < N; ++i) {
      const Complex weighted = weights_[k] * offset[i];
      first[i] += weighted.re;
      ELLIPSA_UNROLL for (int j = 0; j <= i; ++j) {
        Lanes& sum = second[i * (i + 1) / 2 + j];
        sum = mul_add(weighted.re, offset[j].re, mul_add(-weighted.im, offset[j].im, sum));
      }
    }
  }
  const auto slope = each<N>([&](int i) { return A[i][0] * m_[i][lane_]; });
  shift_.resize(N);
  cov_.resize(std::size_t{N} * N);
  ELLIPSA_UNROLL for (int i = 0; i < N; ++i) {
    shift_[i] = slope[i] * sum_lanes(first[i]).total();
    ELLIPSA_UNROLL for (int j = 0; j <= i; ++j) {
      Lanes sum = slope[i] * slope[j] * second[i * (i + 1) / 2 + j];
      if (i == j) sum = mul_add(v_[i][lane_], mul_add(A[i], first[i], total), sum);
      cov_[i * N + j] = cov_[j * N + i] = sum_lanes(sum).total() - shift_[i] * shift_[j];
    }
  }
}

void BallSum::take_mean_and_cov() {
  const std::size_t n = crossing_.s2[lane_] > kByPartsFrom ? 0 : v_.size();
  if (n == 1) return take_two_moments<1>();
  if (n == 2) return take_two_moments<2>();
  if (n == 3) return take_two_moments<3>();
  if (n == 4) return take_two_moments<4>();
  take_moments();
}

void BallSum::take_moments() {
  const std::size_t n = v_.size(), count = count_;
  offsets_.resize(n * count);
  variances_.resize(n * count);
  shift_.resize(n);
  for (std::size_t i = 0; i < n; ++i) {
    const Lanes A = crossing_.poles[i].A[lane_], v = v_[i][lane_], slope = A * m_[i][lane_];
    Complex* offset = &offsets_[i * count];
    for (std::size_t k = 0; k < count; ++k) {
      const Complex growth = inverse(one_minus(A, t_[k]));
      variances_[i * count + k] = v * growth;
      offset[k] = slope * (t_[k] * growth);
    }
    shift_[i] = real_product(weights(), {offset, count});
    for (std::size_t k = 0; k < count; ++k) offset[k].re -= shift_[i];
  }

  // Cov u = <diag v + d d'>, with d the offsets.
  cov_.resize(n * n);
  weighted_.resize(count);
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t k = 0; k < count; ++k) weighted_[k] = weights_[k] * offsets_[i * count + k];
    for (std::size_t j = 0; j <= i; ++j) {
      cov_[i * n + j] = cov_[j * n + i] = real_product(weighted_, offsets(static_cast<int>(j)));
    }
    cov_[i * n + i] += real_product(weights(), variances(static_cast<int>(i)));
  }
  if (crossing_.s2[lane_] > kByPartsFrom) mend_thin_direction();
}

// s over the node.
Complex BallSum::pole_at(std::size_t node) const {
  return inverse(one_minus(crossing_.A0[lane_], t_[node]));
}

double BallSum::depth() const {
  Lanes sum = 0.0;
  for (std::size_t k = 0; k < count_; ++k) sum += (weights_[k] * pole_at(k)).re;
  return sum_lanes(sum).total();
}

// (Cov u) E u. Integrating the derivative of d_j times the integrand along the path gives
//   2 (Cov u E u)_j = -<d_j (2 v_j + 1/s + sum(v + d^2))>,
// in which the two large parts of the covariance have cancelled exactly.
std::vector<double> BallSum::pull_by_parts() const {
  const int n = static_cast<int>(v_.size());
  // Constants average to zero against d_j, so v and 1/s enter by their changes from the saddle.
  const auto change = [&](int i, std::size_t k) {
    return Lanes(crossing_.poles[i].A[lane_]) * (t_[k] * variances(i)[k]);
  };
  std::vector<Complex> common(count_), own(count_);
  for (std::size_t k = 0; k < count_; ++k) {
    common[k] = Lanes(crossing_.A0[lane_] / s_[lane_]) * (t_[k] * pole_at(k));
    for (int i = 0; i < n; ++i) {
      common[k] = mul_add(offsets(i)[k], offsets(i)[k], common[k] + change(i, k));
    }
  }
  std::vector<double> pull(n);
  for (int j = 0; j < n; ++j) {
    for (std::size_t k = 0; k < count_; ++k) {
      own[k] = weights_[k] * mul_add(2.0, change(j, k), common[k]);
    }
    pull[j] = -0.5 * real_product(own, offsets(j));
  }
  return pull;
}

// Far out in a tail the law is a thin cap at the boundary, whose normal is the mean. Takes out what
// the plain sum says about that direction, along w = v E u, and puts in a better (Cov u) E u.
[[gnu::noinline]] void BallSum::mend_thin_direction() {
  const Large n{static_cast<int>(v_.size())};
  Vector<Large> mean(n), w(n), pull(n);
  for (int i = 0; i < n; ++i) {
    mean[i] = m_[i][lane_] + shift_[i];
    w[i] = v_[i][lane_] * mean[i];
  }
  w = (1 / dot(w, mean)) * w;
  Matrix<Large> C(n, n);
  std::ranges::copy(cov_, C.data());
  for (int side = 0; side < 2; ++side) {
    const Vector<Large> along = C * mean;
    for (int i = 0; i < n; ++i) add_multiple(C.row(i), -along[i], w.data(), n);
    C = transpose(C);
  }
  if (crossing_.s2[lane_] < kLaplaceFrom) {
    std::ranges::copy(pull_by_parts(), pull.data());
  } else {
    // An exponential depth below the boundary, and the boundary's curve over the Gaussian cap.
    pull = (0.25 * square(1 / s_[lane_]) + 0.5 * dot(C, C)) * w;
  }
  add_multiple(pull.data(), -0.5 * dot(pull, mean), w.data(), n);
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      cov_[i * v_.size() + j] = 0.5 * (C(i, j) + C(j, i)) + (pull[i] * w[j] + w[i] * pull[j]);
    }
  }
}

}  // namespace ellipsa
