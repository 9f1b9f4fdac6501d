// The trapezoid rule on a hyperbola through a saddle point: far tails, gradients and truncated
// moments are all this one sum. docs/methods.md explains why it converges.
//
// In a variable t that is zero at the saddle, the two integrands are
//   f(t) = exp((r - A0) t) prod_i exp(-m_i (log(1 - z_i) + z_i) + lam_i z_i^2/(1 - z_i)),
//   g(t) = f(t)/(1 - A0 t),                                        with z_i = A_i t, m_i = df_i/2.
// The path is laid out for a group of problems, one in each lane. The sum then takes one problem at
// a time with its nodes on the lanes, so a hard problem costs its neighbours nothing.
#pragma once

#include <array>
#include <vector>

#include "simd/complex.hpp"

namespace ellipsa {

/// One factor of the integrand, with 0 <= A <= 1.
struct Pole {
  Lanes A, lam, df;
};

/// The integrand as seen from the point where the path crosses the real axis.
struct Crossing {
  std::vector<Pole> poles;
  Lanes A0;     ///< positive for a lower tail, negative for an upper one
  Lanes r, s2;  ///< the first two derivatives of log g: r is zero at an exact saddle
  /// If positive, a Sampler adds poles on the left, the nearest of them at -1/behind.
  Lanes behind = 0.0;
};

/// The registers of nodes that are evaluated together, which hides the latency of each.
inline constexpr int kBlock = kWidth == 8 ? 4 : 2;
inline constexpr int kNodesInBlock = kBlock * kWidth;

/// Nodes t and weights d (the path's derivative over i) of a hyperbola of unit size.
struct Nodes {
  std::array<Complex, kBlock> t, d;
};

/// The integrands times d at a block of nodes. A pole there has z = coefficient(i, lane) t.
struct Samples {
  std::array<Complex, kBlock> t, f, g;
};

/// Takes the samples of one problem, to form more integrals than the two that are always formed.
class Sampler {
 public:
  /// May multiply the samples by a factor, which then enters those two as well.
  virtual void take(Samples& samples) = 0;

 protected:
  ~Sampler() = default;
};

/// The integrals of f and g along the path, over 2 pi i.
struct Integrals {
  double of_f, of_g;
  double weight;        ///< what turns a sum of real parts of samples into such an integral
  double cancellation;  ///< the integral of |Re f| over that of f
  bool converged;
};

/// How much is asked of the sum.
enum class Demand {
  kTail,     ///< f and g to about 1e-13
  kMoments,  ///< g alone, with room for polynomial factors
  kSigned,   ///< f and g to about 1e-13 of the integral of |f|: they may vanish
};

class Hyperbola {
 public:
  /// Fits the path of each lane to its integrand.
  void lay(const Crossing& crossing);
  /// Keeps the path and replaces the integrand.
  void load(const Crossing& crossing);
  Integrals integrate(int lane, Demand demand = Demand::kTail, Sampler* sampler = nullptr);

  /// The unit of the samples' t.
  double size(int lane) const { return size_[lane]; }
  double coefficient(int pole, int lane) const { return scaled_[pole].a[lane]; }
  /// The same for the pole at zero, by which g differs from f.
  double coefficient_of_pole(int lane) const { return a0_[lane]; }

 private:
  /// A pole in units of the path's size: z = a t, and the noncentral part is c t^2/(1 - z).
  struct Scaled {
    Lanes a, c, df;
    Lanes repeats;  ///< df where that is a small integer, 0 for no pole, else negative
  };
  /// The same for one problem.
  struct Factor {
    double a, c, m;
  };
  /// Two factors with m = 1/2: their product is 1 + p1 t + p2 t^2, and the sum of their c/(1 - z)
  /// is n0 + n1 t over that.
  struct Pair {
    double p1, p2, n0, n1;
  };
  struct Sums;

  void gather(int lane);
  Samples sample(const Nodes& nodes, int lane) const;
  template <bool Sampled, class Source>
  bool add_pass(int lane, Demand demand, const Source& source, int most_blocks, Sampler* sampler,
                Sums& sums) const;

  Lanes size_, shift_, angle_, a0_, linear_;
  std::vector<Scaled> scaled_;
  // Factors (1 - z)^(-1/2) are multiplied out under one square root. Others need a logarithm each.
  std::vector<Pair> pairs_;
  int pair_count_ = 0;
  Factor single_{};
  std::vector<Factor> powers_;
};

}  // namespace ellipsa
