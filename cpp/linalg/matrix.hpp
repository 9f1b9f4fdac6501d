// Vectors and matrices whose entries are lanes, and the dimensions that size them.
//
// The type of a dimension decides how a kernel runs:
//   Fixed<N>  on lanes, with loops that the compiler unrolls;
//   Small     on lanes, with a size known at run time and storage on the stack;
//   Large     one item at a time in plain doubles, on the heap, with Eigen's decompositions.
#pragma once

#include <array>
#include <cstddef>
#include <new>
#include <vector>

#include "simd/lanes.hpp"

namespace ellipsa {

/// The largest dimension that runs on lanes. A matrix then takes at most 9 kB of stack.
inline constexpr int kLargestOnLanes = 12;

template <int N>
struct Fixed {
  using Real = Lanes;
  static constexpr int kCapacity = N;
  constexpr operator int() const { return N; }
};
using Plane = Fixed<2>;

template <class T>
struct Runtime {
  using Real = T;
  static constexpr int kCapacity = kOnLanes<T> ? kLargestOnLanes : 0;
  int size;
  constexpr operator int() const { return size; }
};

/// A length without a limit, such as a number of points. A matrix with one lives on the heap.
template <class T>
struct Many {
  using Real = T;
  static constexpr int kCapacity = 0;
  int size;
  constexpr operator int() const { return size; }
};

/// The length of two blocks side by side.
template <class A, class B>
struct Joined {
  using Real = typename A::Real;
  static constexpr int kCapacity =
      A::kCapacity * B::kCapacity == 0 ? 0 : A::kCapacity + B::kCapacity;
  [[no_unique_address]] A first;
  [[no_unique_address]] B second;
  constexpr operator int() const { return int{first} + int{second}; }
};

using Small = Runtime<Lanes>;
using Large = Runtime<double>;
using One = Fixed<1>;

template <class D>
using Real = typename D::Real;
template <class D>
using Truth = MaskOf<Real<D>>;

/// Allocates on whole cache lines. Eigen splits a loop where its data meets the alignment of a
/// register, so its rounding would otherwise change with the address. The aligned `operator new` is
/// several times slower than the plain one, so this skips ahead, and notes how far in the last byte
/// that it skips.
template <class T>
struct Aligned {
  using value_type = T;
  static constexpr std::size_t kLine = 64;
  Aligned() = default;
  template <class U>
  Aligned(const Aligned<U>& /*other*/) {}
#ifdef __SANITIZE_ADDRESS__  // which would not see an overrun into the spare bytes
  T* allocate(std::size_t count) {
    return static_cast<T*>(operator new(count * sizeof(T), std::align_val_t{kLine}));
  }
  void deallocate(T* data, std::size_t /*count*/) {
    operator delete(data, std::align_val_t{kLine});
  }
#else
  [[gnu::noinline]] T* allocate(std::size_t count) {
    auto* block = static_cast<unsigned char*>(operator new(count * sizeof(T) + kLine));
    const std::size_t skipped = kLine - reinterpret_cast<std::uintptr_t>(block) % kLine;
    block[skipped - 1] = static_cast<unsigned char>(skipped);
    return reinterpret_cast<T*>(block + skipped);
  }
  [[gnu::noinline]] void deallocate(T* data, std::size_t /*count*/) {
    auto* start = reinterpret_cast<unsigned char*>(data);
    operator delete(start - start[-1]);
  }
#endif
  bool operator==(const Aligned&) const = default;
};

/// A row-major matrix. It starts uninitialised unless it is given a fill.
template <class R, class C = R>
class Matrix {
 public:
  using T = Real<R>;

  explicit Matrix(R rows, C cols = {}) : rows_(rows), cols_(cols) {
    if constexpr (kCapacity == 0) data_.resize(size());
  }
  Matrix(R rows, C cols, T fill) : Matrix(rows, cols) { std::fill_n(data(), size(), fill); }
  Matrix(const Matrix& other) : Matrix(other.rows_, other.cols_) { copy_entries(other); }
  /// Both sides have the same size.
  Matrix& operator=(const Matrix& other) {
    if (this != &other) copy_entries(other);
    return *this;
  }
  ~Matrix() = default;

  R rows() const { return rows_; }
  C cols() const { return cols_; }
  int size() const { return rows_ * cols_; }
  T* data() { return data_.data(); }
  const T* data() const { return data_.data(); }
  T* row(int i) { return data() + std::ptrdiff_t{i} * cols_; }
  const T* row(int i) const { return data() + std::ptrdiff_t{i} * cols_; }
  T& operator()(int i, int j) { return row(i)[j]; }
  const T& operator()(int i, int j) const { return row(i)[j]; }
  T& operator[](int i) { return data()[i]; }
  const T& operator[](int i) const { return data()[i]; }

 private:
  // Only the entries in use: a Small matrix has room for many more.
  void copy_entries(const Matrix& other) {
    for (int i = 0; i < size(); ++i) data()[i] = other[i];
  }

  static constexpr std::size_t kCapacity = std::size_t{R::kCapacity} * C::kCapacity;
  std::conditional_t<kCapacity != 0, std::array<T, kCapacity>, std::vector<T, Aligned<T>>> data_;
  [[no_unique_address]] R rows_;
  [[no_unique_address]] C cols_;
};

template <class D>
using Vector = Matrix<D, One>;

template <class D>
Matrix<D> identity(D n) {
  Matrix<D> I(n, n, 0.0);
  for (int i = 0; i < n; ++i) I(i, i) = 1.0;
  return I;
}

/// The matrix of entry(i), with i running over the entries of `like` in storage order.
template <class R, class C, class Entry>
ELLIPSA_INLINE Matrix<R, C> entrywise(const Matrix<R, C>& like, const Entry& entry) {
  Matrix<R, C> result(like.rows(), like.cols());
  for (int i = 0; i < like.size(); ++i) result[i] = entry(i);
  return result;
}

template <class R, class C>
Matrix<R, C> operator+(const Matrix<R, C>& A, const Matrix<R, C>& B) {
  return entrywise(A, [&](int i) { return A[i] + B[i]; });
}
template <class R, class C>
Matrix<R, C> operator-(const Matrix<R, C>& A, const Matrix<R, C>& B) {
  return entrywise(A, [&](int i) { return A[i] - B[i]; });
}
template <class R, class C>
Matrix<R, C> operator*(Real<R> factor, const Matrix<R, C>& A) {
  return entrywise(A, [&](int i) { return factor * A[i]; });
}
template <class R, class C>
Matrix<R, C> abs(const Matrix<R, C>& A) {
  return entrywise(A, [&](int i) { return abs(A[i]); });
}
template <class R, class C>
Matrix<R, C> select(Truth<R> mask, const Matrix<R, C>& yes, const Matrix<R, C>& no) {
  return entrywise(yes, [&](int i) { return select(mask, yes[i], no[i]); });
}

template <class R, class C>
Truth<R> all_finite(const Matrix<R, C>& A) {
  Truth<R> finite = true;
  for (int i = 0; i < A.size(); ++i) finite = finite && is_finite(A[i]);
  return finite;
}

/// Row i of A times factors[i].
template <class R, class C>
Matrix<R, C> scale_rows(const Vector<R>& factors, const Matrix<R, C>& A) {
  Matrix<R, C> result(A.rows(), A.cols());
  for (int i = 0; i < A.rows(); ++i) {
    for (int j = 0; j < A.cols(); ++j) result(i, j) = factors[i] * A(i, j);
  }
  return result;
}

/// [A B].
template <class R, class C, class K>
Matrix<R, Joined<C, K>> join(const Matrix<R, C>& A, const Matrix<R, K>& B) {
  Matrix<R, Joined<C, K>> result(A.rows(), {A.cols(), B.cols()});
  for (int i = 0; i < A.rows(); ++i) {
    for (int j = 0; j < A.cols(); ++j) result(i, j) = A(i, j);
    for (int j = 0; j < B.cols(); ++j) result(i, A.cols() + j) = B(i, j);
  }
  return result;
}

/// The `count` rows of A from `first` on.
template <class R, class C>
Matrix<R, C> rows(const Matrix<R, C>& A, int first, R count) {
  Matrix<R, C> result(count, A.cols());
  std::copy_n(A.row(first), result.size(), result.data());
  return result;
}

/// The `count` columns of A from `first` on.
template <class R, class C, class K>
Matrix<R, K> columns(const Matrix<R, C>& A, int first, K count) {
  Matrix<R, K> result(A.rows(), count);
  for (int i = 0; i < A.rows(); ++i) {
    for (int j = 0; j < count; ++j) result(i, j) = A(i, first + j);
  }
  return result;
}

template <class R, class C>
Matrix<C, R> transpose(const Matrix<R, C>& A) {
  Matrix<C, R> result(A.cols(), A.rows());
  for (int i = 0; i < A.rows(); ++i) {
    for (int j = 0; j < A.cols(); ++j) result(j, i) = A(i, j);
  }
  return result;
}

}  // namespace ellipsa
