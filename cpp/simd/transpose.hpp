// Moving the consecutive numbers of kWidth items into lanes and back, several at a time. A gather
// of one number from each item takes two or three times as many instructions for each.
// Masked moves would spare the overlaps, but are slower than the gather on arrays out of cache.
#pragma once

#include <array>
#include <cstddef>

#include "simd/lanes.hpp"

namespace ellipsa {
namespace detail {

/// Calls move(first) for runs of `Length` that cover `count`. The last may overlap the one before.
template <int Length, class Move>
ELLIPSA_INLINE void cover(int count, const Move& move) {
  for (int first = 0; first + Length < count; first += Length) move(first);
  move(count - Length);
}

#if defined(__AVX512F__)
ELLIPSA_INLINE __m512d join(__m256d low, __m256d high) {
  return _mm512_insertf64x4(_mm512_castpd256_pd512(low), high, 1);
}

template <int Which>
ELLIPSA_INLINE __m256d half(__m512d x) {
  return _mm512_extractf64x4_pd(x, Which);
}

/// The even lanes of two registers in turn, and the odd ones.
ELLIPSA_INLINE Register even(Register a, Register b) { return _mm512_unpacklo_pd(a, b); }
ELLIPSA_INLINE Register odd(Register a, Register b) { return _mm512_unpackhi_pd(a, b); }

/// Transposes the 4 x 4 blocks that the lower and the upper halves of four registers form.
ELLIPSA_INLINE void transpose_halves(Lanes* r) {
  const __m512i first = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13);
  const __m512i second = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
  const Register a = even(r[0].v, r[1].v), b = odd(r[0].v, r[1].v);
  const Register c = even(r[2].v, r[3].v), d = odd(r[2].v, r[3].v);
  r[0] = _mm512_permutex2var_pd(a, first, c);
  r[1] = _mm512_permutex2var_pd(b, first, d);
  r[2] = _mm512_permutex2var_pd(a, second, c);
  r[3] = _mm512_permutex2var_pd(b, second, d);
}
#elif defined(__AVX2__)
ELLIPSA_INLINE Register even(Register a, Register b) { return _mm256_unpacklo_pd(a, b); }
ELLIPSA_INLINE Register odd(Register a, Register b) { return _mm256_unpackhi_pd(a, b); }
#endif

}  // namespace detail

/// to[j] takes number j of each item, for j < count. The items need not be aligned.
ELLIPSA_INLINE void load_transposed(const char* const* items, std::ptrdiff_t offset, int count,
                                    Lanes* __restrict to) {
  const auto at = [&](int lane, int j) {
    return reinterpret_cast<const double*>(items[lane] + offset + j * std::ptrdiff_t{8});
  };
#if defined(__AVX512F__)
  if (count >= 4) {
    return detail::cover<4>(count, [&](int j) __attribute__((always_inline)) {
      ELLIPSA_UNROLL for (int i = 0; i < 4; ++i) {
        to[j + i] = detail::join(_mm256_loadu_pd(at(i, j)), _mm256_loadu_pd(at(i + 4, j)));
      }
      detail::transpose_halves(to + j);
    });
  }
#endif
#if defined(__AVX2__)
  if (count >= 2) {
    return detail::cover<2>(count, [&](int j) __attribute__((always_inline)) {
      const auto pairs = [&](int lane) {
        return _mm256_loadu2_m128d(at(lane + 2, j), at(lane, j));
      };
#if defined(__AVX512F__)
      const Register a = detail::join(pairs(0), pairs(4)), b = detail::join(pairs(1), pairs(5));
#else
      const Register a = pairs(0), b = pairs(1);
#endif
      to[j] = detail::even(a, b);
      to[j + 1] = detail::odd(a, b);
    });
  }
#endif
  for (int j = 0; j < count; ++j) {
    Lanes x = 0.0;
    ELLIPSA_UNROLL for (int lane = 0; lane < kWidth; ++lane) {
      double value = 0;
      std::memcpy(&value, at(lane, j), sizeof value);
      x.set(lane, value);
    }
    to[j] = x;
  }
}

/// The reverse, for kWidth items that start `stride` numbers apart.
ELLIPSA_INLINE void store_transposed(const Lanes* from, int count, double* __restrict to,
                                     std::ptrdiff_t stride) {
  if (count == 1 && stride == 1) {
    std::memcpy(to, &from->v, sizeof from->v);
    return;
  }
#if defined(__AVX512F__)
  if (count >= 4) {
    return detail::cover<4>(count, [&](int j) __attribute__((always_inline)) {
      std::array<Lanes, 4> r = {from[j], from[j + 1], from[j + 2], from[j + 3]};
      detail::transpose_halves(r.data());
      ELLIPSA_UNROLL for (int i = 0; i < 4; ++i) {
        _mm256_storeu_pd(to + i * stride + j, detail::half<0>(r[i].v));
        _mm256_storeu_pd(to + (i + 4) * stride + j, detail::half<1>(r[i].v));
      }
    });
  }
#endif
#if defined(__AVX2__)
  if (count >= 2) {
    return detail::cover<2>(count, [&](int j) __attribute__((always_inline)) {
      const auto put = [&](int lane, __m256d pairs) {
        _mm256_storeu2_m128d(to + (lane + 2) * stride + j, to + lane * stride + j, pairs);
      };
      ELLIPSA_UNROLL for (int lane = 0; lane < 2; ++lane) {
        const Register pairs = lane == 0 ? detail::even(from[j].v, from[j + 1].v)
                                         : detail::odd(from[j].v, from[j + 1].v);
#if defined(__AVX512F__)
        put(lane, detail::half<0>(pairs));
        put(lane + 4, detail::half<1>(pairs));
#else
        put(lane, pairs);
#endif
      }
    });
  }
#endif
  for (int lane = 0; lane < kWidth; ++lane, to += stride) {
    for (int j = 0; j < count; ++j) to[j] = from[j][lane];
  }
}

}  // namespace ellipsa
