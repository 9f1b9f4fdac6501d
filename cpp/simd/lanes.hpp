// The lane type: one double from each of kWidth independent problems, in one register.
//
// Every operation also exists for plain `double` (with `bool` as its mask), so a kernel written for
// a type T runs on lanes for small problems and one item at a time for large ones. Only this file
// and transpose.hpp name an instruction set. The build turns contraction off: a multiply and an add
// are fused where `mul_add` says so and nowhere else, which keeps results reproducible.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#ifdef __SSE2__
// GCC 12 warns at every use of the registers that its own header leaves undefined on purpose.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define ELLIPSA_INLINE [[gnu::always_inline]] inline
#define ELLIPSA_UNROLL _Pragma("GCC unroll 16")

namespace ellipsa {

inline constexpr double kInf = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kEps = std::numeric_limits<double>::epsilon();
inline constexpr double kTiny = std::numeric_limits<double>::min();
inline constexpr double kHuge = std::numeric_limits<double>::max();

#if defined(__AVX512F__)
inline constexpr int kWidth = 8;
#define ELLIPSA_X86(name) _mm512_##name##_pd
#elif defined(__AVX2__)
inline constexpr int kWidth = 4;
#define ELLIPSA_X86(name) _mm256_##name##_pd
#elif defined(__SSE2__)
inline constexpr int kWidth = 2;
#define ELLIPSA_X86(name) _mm_##name##_pd
#else
inline constexpr int kWidth = 2;
#endif

#if defined(__FMA__) || defined(__aarch64__)
inline constexpr bool kFused = true;
#else
inline constexpr bool kFused = false;
#endif

using Register = double __attribute__((vector_size(kWidth * sizeof(double))));
using Bits = std::uint64_t __attribute__((vector_size(kWidth * sizeof(double))));

/// One truth value for each lane.
struct Mask {
#ifdef __AVX512F__
  using Native = __mmask8;
#else
  using Native = Bits;
#endif
  Native v;

  Mask() = default;
  ELLIPSA_INLINE Mask(bool all) : v(all ? static_cast<Native>(~Native{}) : Native{}) {}
  ELLIPSA_INLINE static Mask of(Native native) {
    Mask mask;
    mask.v = native;
    return mask;
  }
  ELLIPSA_INLINE friend Mask operator&&(Mask a, Mask b) { return of(a.v & b.v); }
  ELLIPSA_INLINE friend Mask operator||(Mask a, Mask b) { return of(a.v | b.v); }
  ELLIPSA_INLINE friend Mask operator!(Mask a) { return of(static_cast<Native>(~a.v)); }
};

/// Bit i is set where lane i is true.
ELLIPSA_INLINE unsigned lane_bits(Mask mask) {
#if defined(__AVX512F__)
  return mask.v;
#elif defined(__SSE2__)
  return ELLIPSA_X86(movemask)((Register)mask.v);
#else
  return (mask.v[0] & 1U) | (mask.v[1] & 2U);
#endif
}
ELLIPSA_INLINE unsigned lane_bits(bool mask) { return mask ? 1U : 0U; }
ELLIPSA_INLINE bool any(Mask mask) { return lane_bits(mask) != 0; }
ELLIPSA_INLINE bool any(bool mask) { return mask; }
ELLIPSA_INLINE bool all(Mask mask) { return lane_bits(mask) == (1U << kWidth) - 1; }
ELLIPSA_INLINE bool all(bool mask) { return mask; }

/// Calls visit(lane) for each true lane.
template <class Visit>
ELLIPSA_INLINE void for_each_lane(Mask mask, const Visit& visit) {
  for (unsigned bits = lane_bits(mask); bits != 0; bits &= bits - 1) visit(std::countr_zero(bits));
}

#ifdef __AVX512F__
#define ELLIPSA_COMPARE(op, code) Mask::of(_mm512_cmp_pd_mask(a.v, b.v, code))
#else
#define ELLIPSA_COMPARE(op, code) Mask::of((Bits)(a.v op b.v))
#endif

struct Lanes {
  Register v;

  Lanes() = default;
  ELLIPSA_INLINE Lanes(double x) : v(x - Register{}) {}
  ELLIPSA_INLINE Lanes(Register x) : v(x) {}
  ELLIPSA_INLINE static Lanes load(const void* from) {
    Lanes x;
    std::memcpy(&x.v, from, sizeof x.v);
    return x;
  }
  ELLIPSA_INLINE static Lanes from_bits(Bits bits) { return (Register)bits; }
  ELLIPSA_INLINE Bits bits() const { return (Bits)v; }
  ELLIPSA_INLINE double operator[](int lane) const { return v[lane]; }
  ELLIPSA_INLINE void set(int lane, double x) { v[lane] = x; }

  ELLIPSA_INLINE friend Lanes operator-(Lanes a) { return -a.v; }
  ELLIPSA_INLINE friend Lanes operator+(Lanes a, Lanes b) { return a.v + b.v; }
  ELLIPSA_INLINE friend Lanes operator-(Lanes a, Lanes b) { return a.v - b.v; }
  ELLIPSA_INLINE friend Lanes operator*(Lanes a, Lanes b) { return a.v * b.v; }
  ELLIPSA_INLINE friend Lanes operator/(Lanes a, Lanes b) { return a.v / b.v; }
  ELLIPSA_INLINE void operator+=(Lanes b) { v += b.v; }
  ELLIPSA_INLINE void operator-=(Lanes b) { v -= b.v; }
  ELLIPSA_INLINE void operator*=(Lanes b) { v *= b.v; }
  ELLIPSA_INLINE void operator/=(Lanes b) { v /= b.v; }
  ELLIPSA_INLINE friend Mask operator<(Lanes a, Lanes b) { return ELLIPSA_COMPARE(<, _CMP_LT_OQ); }
  ELLIPSA_INLINE friend Mask operator<=(Lanes a, Lanes b) {
    return ELLIPSA_COMPARE(<=, _CMP_LE_OQ);
  }
  ELLIPSA_INLINE friend Mask operator==(Lanes a, Lanes b) {
    return ELLIPSA_COMPARE(==, _CMP_EQ_OQ);
  }
  ELLIPSA_INLINE friend Mask operator!=(Lanes a, Lanes b) { return !(a == b); }
  ELLIPSA_INLINE friend Mask operator>(Lanes a, Lanes b) { return b < a; }
  ELLIPSA_INLINE friend Mask operator>=(Lanes a, Lanes b) { return b <= a; }
};

template <class T>
inline constexpr bool kOnLanes = std::is_same_v<T, Lanes>;
template <class T>
using MaskOf = std::conditional_t<kOnLanes<T>, Mask, bool>;

/// The lanes' own numbers: 0, 1, 2, ...
ELLIPSA_INLINE Lanes lane_numbers() {
  Lanes numbers = 0.0;
  for (int lane = 0; lane < kWidth; ++lane) numbers.set(lane, lane);
  return numbers;
}

ELLIPSA_INLINE Mask only_lane(int lane) { return lane_numbers() == lane; }

// A large problem visits code that exists only on lanes as lane 0.
ELLIPSA_INLINE Mask to_lanes(Mask mask) { return mask; }
ELLIPSA_INLINE Mask to_lanes(bool mask) { return mask && only_lane(0); }
template <class T>
ELLIPSA_INLINE T from_lanes(Lanes x) {
  if constexpr (kOnLanes<T>) {
    return x;
  } else {
    return x[0];
  }
}
template <class T>
ELLIPSA_INLINE MaskOf<T> from_lanes(Mask mask) {
  if constexpr (kOnLanes<T>) {
    return mask;
  } else {
    return (lane_bits(mask) & 1U) != 0;
  }
}

ELLIPSA_INLINE Lanes select(Mask mask, Lanes yes, Lanes no) {
#if defined(__AVX512F__)
  return _mm512_mask_blend_pd(mask.v, no.v, yes.v);
#elif defined(__AVX2__)
  return _mm256_blendv_pd(no.v, yes.v, (Register)mask.v);
#elif defined(__aarch64__)
  return vbslq_f64((uint64x2_t)mask.v, yes.v, no.v);
#else
  return Lanes::from_bits((mask.v & yes.bits()) | (~mask.v & no.bits()));
#endif
}
ELLIPSA_INLINE double select(bool mask, double yes, double no) { return mask ? yes : no; }

/// `select` among truth values.
ELLIPSA_INLINE Mask choose(Mask mask, Mask yes, Mask no) { return (mask && yes) || (!mask && no); }
ELLIPSA_INLINE bool choose(bool mask, bool yes, bool no) { return mask ? yes : no; }

/// a b + c, rounded once if kFused.
ELLIPSA_INLINE double mul_add(double a, double b, double c) {
  return kFused ? std::fma(a, b, c) : a * b + c;
}
ELLIPSA_INLINE Lanes mul_add(Lanes a, Lanes b, Lanes c) {
#if defined(__FMA__)
  return ELLIPSA_X86(fmadd)(a.v, b.v, c.v);
#elif defined(__aarch64__)
  return vfmaq_f64(c.v, a.v, b.v);
#else
  return a * b + c;
#endif
}

// min and max return their second argument if either is NaN.
ELLIPSA_INLINE double min(double a, double b) { return a < b ? a : b; }
ELLIPSA_INLINE double max(double a, double b) { return a > b ? a : b; }
using std::abs;
using std::copysign;
using std::sqrt;

#ifdef __SSE2__
ELLIPSA_INLINE Lanes min(Lanes a, Lanes b) { return ELLIPSA_X86(min)(a.v, b.v); }
ELLIPSA_INLINE Lanes max(Lanes a, Lanes b) { return ELLIPSA_X86(max)(a.v, b.v); }
ELLIPSA_INLINE Lanes sqrt(Lanes x) { return ELLIPSA_X86(sqrt)(x.v); }
#else
// NEON's own min and max treat NaN otherwise.
ELLIPSA_INLINE Lanes min(Lanes a, Lanes b) { return select(a < b, a, b); }
ELLIPSA_INLINE Lanes max(Lanes a, Lanes b) { return select(a > b, a, b); }
#ifdef __aarch64__
ELLIPSA_INLINE Lanes sqrt(Lanes x) { return vsqrtq_f64(x.v); }
#else
ELLIPSA_INLINE Lanes sqrt(Lanes x) { return Register{sqrt(x[0]), sqrt(x[1])}; }
#endif
#endif

inline constexpr std::uint64_t kSignBit = std::uint64_t{1} << 63;
ELLIPSA_INLINE Lanes abs(Lanes x) { return Lanes::from_bits(x.bits() & ~kSignBit); }
ELLIPSA_INLINE Lanes copysign(Lanes size, Lanes sign) {
  return Lanes::from_bits(abs(size).bits() | (sign.bits() & kSignBit));
}
/// x, negated in the lanes where the top bit of `signs` is set.
ELLIPSA_INLINE Lanes flip_sign(Lanes x, Bits signs) {
  return Lanes::from_bits(x.bits() ^ (signs & kSignBit));
}

/// 1/sqrt(x) to within two units in the last place, for finite x > 0.
ELLIPSA_INLINE double rsqrt(double x) { return 1 / sqrt(x); }
ELLIPSA_INLINE Lanes rsqrt(Lanes x) {
#ifdef __AVX512F__
  // A 14-bit guess and one step of fourth order leave the slow divider free.
  const Lanes y = _mm512_rsqrt14_pd(x.v);
  const Lanes e = mul_add(-(x * y), y, 1.0);
  return mul_add(y * e, mul_add(mul_add(e, 5.0 / 16, 3.0 / 8), e, 0.5), y);
#else
  return 1.0 / sqrt(x);
#endif
}

/// The power of two in (|x|/2, |x|], but at least kTiny. Scaling by it rounds nothing.
ELLIPSA_INLINE Lanes power_of_two(Lanes x) {
  return max(Lanes::from_bits(x.bits() & std::bit_cast<std::uint64_t>(kInf)), kTiny);
}
ELLIPSA_INLINE double power_of_two(double x) { return power_of_two(Lanes(x))[0]; }

/// 1/power_of_two(x), but at least kTiny, without a division.
ELLIPSA_INLINE Lanes inverse_power_of_two(Lanes x) {
  constexpr auto kTwiceOne = 2 * std::bit_cast<std::uint64_t>(1.0);
  return Lanes::from_bits(kTwiceOne - min(power_of_two(x), 1 / kTiny).bits());
}
ELLIPSA_INLINE double inverse_power_of_two(double x) { return inverse_power_of_two(Lanes(x))[0]; }

template <class T>
ELLIPSA_INLINE T square(T x) {
  return x * x;
}
/// NaN becomes `low`.
template <class T>
ELLIPSA_INLINE T clamp(T x, std::type_identity_t<T> low, std::type_identity_t<T> high) {
  return min(max(x, low), high);
}
template <class T>
ELLIPSA_INLINE MaskOf<T> is_finite(T x) {
  return abs(x) < kInf;
}
template <class T>
ELLIPSA_INLINE MaskOf<T> is_nan(T x) {
  return !(abs(x) <= kInf);
}

/// The sums over the even and over the odd lanes.
struct Halves {
  double even, odd;
  double total() const { return even + odd; }
};
ELLIPSA_INLINE Halves sum_lanes(Lanes x) {
  using Pair = double __attribute__((vector_size(2 * sizeof(double))));
  Pair sum = {x[0], x[1]};
  for (int lane = 2; lane < kWidth; lane += 2) sum += Pair{x[lane], x[lane + 1]};
  return {sum[0], sum[1]};
}

}  // namespace ellipsa

#undef ELLIPSA_COMPARE
#undef ELLIPSA_X86
