// What a kernel sees of a batch: loads into lanes, stores from lanes and a status for each item.
#pragma once

#include <utility>

#include "batch/cursor.hpp"
#include "linalg/matrix.hpp"
#include "simd/transpose.hpp"

namespace ellipsa {

/// A place along an axis, for each lane.
using Places = std::array<int, kWidth>;

/// The current group of items: kWidth of them if T is Lanes, one if it is double.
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

  /// Blames the item as a whole, or one input.
  void fail(Flags where, Cause cause) { blame(where, cause, kWholeItem); }
  void fail(Flags where, Cause cause, In input) { blame(where, cause, input.index); }

  /// A further dimension of the kernel.
  Runtime<T> dimension(Axis axis) const { return {extent(axis)}; }

  /// Entry (i, j) of an input, unchecked.
  ELLIPSA_INLINE T entry(In input, std::ptrdiff_t i = 0, std::ptrdiff_t j = 0) const {
    const auto [start, down, across] = steps_of(input);
    return fetch(source(input.index), start + i * down + j * across);
  }

  /// The same of one lane's item.
  ELLIPSA_INLINE double entry_in_lane(int lane, In input, std::ptrdiff_t i, int j) const {
    const auto [start, down, across] = steps_of(input);
    return read(source(input.index).at[lane] + start + i * down + j * across);
  }

  /// Entry (i, j) of what each lane has at its own place along the first free axis, unchecked.
  ELLIPSA_INLINE T entry_at(In input, const Places& places, int i = 0, int j = 0) const {
    const auto [start, along, down] = steps_of(input);
    const std::ptrdiff_t across = plan().inputs[input.index].core_strides[input.depth + 2];
    Source own;
    for (int lane = 0; lane < (kOnLanes<T> ? kWidth : 1); ++lane) {
      own.at[lane] = source(input.index).at[lane] + places[lane] * along;
    }
    return fetch(own, start + i * down + j * across);
  }

  /// The numbers of an input that another kernel has made, and that all items share.
  const double* contiguous(In input) const {
    return reinterpret_cast<const double*>(source(input.index).at[0]);
  }
  /// Those of one lane's item of an output.
  double* contiguous(Out output, int lane) {
    const Output& array = plan().outputs[output.index];
    return reinterpret_cast<double*>(array.data) + (first() + lane) * array.entries;
  }

  template <class R, class C>
  Matrix<R, C> unchecked(In input, R rows, C cols) {
    Matrix<R, C> result(rows, cols);
    load(input, result.data(), rows, cols);
    return result;
  }

  // These three fail the items that hold a NaN or an infinity.
  T scalar(In input) {
    const T value = entry(input);
    fail(!is_finite(value), cause::kNotFinite, input);
    return value;
  }
  template <class D>
  Vector<D> vector(In input, D n) {
    return matrix(input, n, One{});
  }
  template <class R, class C>
  Matrix<R, C> matrix(In input, R rows, C cols) {
    Matrix<R, C> result(rows, cols);
    fail(!load(input, result.data(), rows, cols), cause::kNotFinite, input);
    return result;
  }

  void put(Out output, T value) { store(output, &value, 1); }
  template <class R, class C>
  void put(Out output, const Matrix<R, C>& value) {
    store(output, value.data(), value.size());
  }
  void put_verdict(Out output, Flags verdict) {
    const Output& array = plan().outputs[output.index];
    if (array.data == nullptr) return;
    char* to = array.data + first() * array.entries + output.first;
    const unsigned bits = lane_bits(verdict);
    for (int lane = 0, end = count(); lane < end; ++lane)
      to[lane * array.entries] = static_cast<char>(bits >> lane & 1U);
  }
  /// Sets the verdict that each of these lanes has at its own place after the start of `output`.
  void affirm_at(Out output, const Places& places, Flags lanes) {
    const Output& array = plan().outputs[output.index];
    if (array.data == nullptr) return;
    for_each_lane(to_lanes(lanes && live_), [&](int lane) {
      array.data[(first() + lane) * array.entries + output.first + places[lane]] = 1;
    });
  }

 private:
  void blame(Flags where, Cause cause, int input) {
    if (!any(where && live_)) return;
    record(lane_bits(where && live_), cause, input);
    live_ = live_ && !where;
  }

  /// In bytes: to entry (0, 0) of an input, and from there to the next row and the next column.
  struct Steps {
    std::ptrdiff_t start, down, across;
  };
  ELLIPSA_INLINE Steps steps_of(In input) const {
    const auto* strides = plan().inputs[input.index].core_strides.data();
    return {input.depth > 0 ? input.first * strides[0] + input.second * strides[1] : 0,
            strides[input.depth], strides[input.depth + 1]};
  }

  ELLIPSA_INLINE static T fetch(const Source& from, std::ptrdiff_t offset) {
    if constexpr (kOnLanes<T>) {
      if (!from.uniform) return gather(from, offset, std::make_index_sequence<kWidth>());
    }
    return read(from.at[0] + offset);
  }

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

  /// Loads the items if each has its numbers one after another, and says whether it did.
  ELLIPSA_INLINE bool load_packed(In input, T* __restrict to, int rows, int cols) const {
    if constexpr (kOnLanes<T>) {
      constexpr std::ptrdiff_t kNumber = sizeof(double);
      const auto [start, down, across] = steps_of(input);
      const Source& from = source(input.index);
      if (from.uniform || down != kNumber * cols || (cols != 1 && across != kNumber)) return false;
      load_transposed(from.at.data(), start, rows * cols, to);
    }
    return kOnLanes<T>;
  }

  ELLIPSA_INLINE static Flags finite_lanes(const T* numbers, int count) {
    Flags finite = true;
    for (int i = 0; i < count; ++i) finite = finite && is_finite(numbers[i]);
    return finite;
  }

  /// Returns the lanes in which every entry is finite.
  [[gnu::noinline]] Flags load(In input, T* __restrict to, int rows, int cols) const {
    if (!load_packed(input, to, rows, cols)) {
      for (int i = 0; i < rows; ++i) {
        for (int j = 0; j < cols; ++j) to[i * cols + j] = entry(input, i, j);
      }
    }
    return finite_lanes(to, rows * cols);
  }

  template <int Rows, int Cols>
  ELLIPSA_INLINE Flags load(In input, T* __restrict to, Fixed<Rows> /*rows*/,
                            Fixed<Cols> /*cols*/) const {
    return load_packed(input, to, Rows, Cols) ? finite_lanes(to, Rows * Cols)
                                              : load(input, to, Rows, Cols);
  }

  [[gnu::noinline]] void store(Out output, const T* from, int entries) {
    const Output& array = plan().outputs[output.index];
    if (array.data == nullptr) return;
    double* to =
        reinterpret_cast<double*>(array.data) + first() * array.entries + output.first * entries;
    if constexpr (kOnLanes<T>) {
      if (count() == kWidth) return store_transposed(from, entries, to, array.entries);
      for (int lane = 0, end = count(); lane < end; ++lane, to += array.entries) {
        for (int i = 0; i < entries; ++i) to[i] = from[i][lane];
      }
    } else {
      std::copy_n(from, entries, to);
    }
  }

  Flags live_ = false;
};

}  // namespace ellipsa
