#include "linalg/large.hpp"

// First, since it includes the intrinsics in a way that keeps GCC 12 from warning of them.
#include "simd/lanes.hpp"  // IWYU pragma: keep
//
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <limits>

// Eigen is column-major, so it sees the transpose of each array.
namespace ellipsa::large {

using Eigen::Map;
using Eigen::MatrixXd;

void multiply(const double* A, const double* B, double* out, int rows, int inner, int cols) {
  Map<MatrixXd>(out, cols, rows).noalias() =
      Map<const MatrixXd>(B, cols, inner) * Map<const MatrixXd>(A, inner, rows);
}

void cholesky(double* A, int n) {
  Map<MatrixXd> matrix(A, n, n);
  const Eigen::LLT<MatrixXd> llt(matrix);
  if (llt.info() == Eigen::Success) {
    matrix = llt.matrixU();
  } else {
    matrix.setConstant(std::numeric_limits<double>::quiet_NaN());
  }
}

void solve_lower(const double* L, double* B, int n, int cols) {
  Map<MatrixXd> right(B, cols, n);
  Map<const MatrixXd>(L, n, n).triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(
      right);
}

bool symmetric_eigen(double* A, double* values, int n) {
  Map<MatrixXd> matrix(A, n, n);
  const Eigen::SelfAdjointEigenSolver<MatrixXd> solver(matrix);
  Map<Eigen::VectorXd>(values, n) = solver.eigenvalues().reverse();
  matrix = solver.eigenvectors().rowwise().reverse();
  if (Eigen::PartialPivLU<MatrixXd>(matrix).determinant() < 0) matrix.col(0) *= -1;
  return solver.info() == Eigen::Success;
}

}  // namespace ellipsa::large
