// What a binding sees of a batch: loads into lanes, stores from lanes and a status for each item.
#pragma once

#include <utility>

#include "batch/cursor.hpp"
#include "simd/matrix.hpp"

namespace ellipsa {

/// The current group of items: kWidth of them if T is Lanes, one if it is double.
/// Inputs and outputs are numbered as in the kernel's signature.
template <class T>
class Items : public Cursor {
 public:
  using Flags = MaskOf<T>;

  explicit Items(Job& job) : Cursor(job, kOnLanes<T> ? kWidth : 1) {}

  bool next() {
    if (!Cursor::next()) return false;
    if constexpr (kOnLanes<T>) {
      live_ = lane_numbers() < count();
    } else {
      live_ = true;
    }
    return true;
  }

  /// The lanes that hold an item which has not failed. Iterations need not wait for the others.
  Flags live() const { return live_; }

  void fail(Flags where, Cause cause, int input = kWholeItem) {
    if (!any(where && live_)) return;
    record(lane_bits(where && live_), cause, input);
    live_ = live_ && !where;
  }

  /// Entry (i, j) of an input, unchecked.
  ELLIPSA_INLINE T entry(int input, std::ptrdiff_t i = 0, std::ptrdiff_t j = 0) const {
    const auto [row_stride, column_stride] = plan().inputs[input].core_strides;
    const std::ptrdiff_t offset = i * row_stride + j * column_stride;
    const Source& from = source(input);
    if constexpr (kOnLanes<T>) {
      if (!from.uniform) return gather(from, offset, std::make_index_sequence<kWidth>());
    }
    return read(from.at[0] + offset);
  }

  template <class R, class C>
  Matrix<R, C> unchecked(int input, R rows, C cols) {
    Matrix<R, C> result(rows, cols);
    load(input, result.data(), rows, cols);
    return result;
  }

  // These three fail the items that hold a NaN or an infinity.
  T scalar(int input) {
    const T value = entry(input);
    fail(!is_finite(value), cause::kNotFinite, input);
    return value;
  }
  template <class D>
  Vector<D> vector(int input, D n) {
    return matrix(input, n, One{});
  }
  template <class R, class C>
  Matrix<R, C> matrix(int input, R rows, C cols) {
    Matrix<R, C> result(rows, cols);
    fail(!load(input, result.data(), rows, cols), cause::kNotFinite, input);
    return result;
  }

  void put(int output, T value) { store(output, &value, 1); }
  template <class R, class C>
  void put(int output, const Matrix<R, C>& value) {
    store(output, value.data(), value.size());
  }
  void put_verdict(int output, Flags verdict) {
    char* to = plan().outputs[output].data + first();
    const unsigned bits = lane_bits(verdict);
    for (int lane = 0, end = count(); lane < end; ++lane) to[lane] = (bits >> lane & 1U) != 0;
  }

 private:
  // Arrays need not be aligned.
  ELLIPSA_INLINE static double read(const char* from) {
    double value = 0;
    std::memcpy(&value, from, sizeof value);
    return value;
  }

  template <std::size_t... Lane>
  ELLIPSA_INLINE static Lanes gather(const Source& from, std::ptrdiff_t offset,
                                     std::index_sequence<Lane...> /*lanes*/) {
    return Register{read(from.at[Lane] + offset)...};
  }

  /// Returns the lanes in which every entry is finite.
  [[gnu::noinline]] Flags load(int input, T* __restrict to, int rows, int cols) {
    Flags finite = true;
    for (int i = 0; i < rows; ++i) {
      for (int j = 0; j < cols; ++j, ++to) {
        *to = entry(input, i, j);
        finite = finite && is_finite(*to);
      }
    }
    return finite;
  }

  [[gnu::noinline]] void store(int output, const T* from, int entries) {
    double* to = reinterpret_cast<double*>(plan().outputs[output].data) + first() * entries;
    if constexpr (kOnLanes<T>) {
      for (int lane = 0, end = count(); lane < end; ++lane) {
        for (int i = 0; i < entries; ++i) *to++ = from[i][lane];
      }
    } else {
      std::copy_n(from, entries, to);
    }
  }

  Flags live_ = false;
};

}  // namespace ellipsa
