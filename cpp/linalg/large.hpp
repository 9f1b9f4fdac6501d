// The cubic-time steps for matrices too large for lanes. Only large.cpp includes Eigen, so it is
// compiled once for each instruction set. All arrays are dense and row-major.
#pragma once

namespace ellipsa::large {

/// out = A B, for A of size rows x inner and B of size inner x cols.
void multiply(const double* A, const double* B, double* out, int rows, int inner, int cols);

/// Overwrites a symmetric matrix with its lower Cholesky factor, or with NaN if it has none.
void cholesky(double* A, int n);

/// B <- L^-1 B for a lower triangular L.
void solve_lower(const double* L, double* B, int n, int cols);

/// Overwrites a symmetric matrix with a rotation whose rows are its eigenvectors. The eigenvalues
/// descend. Returns false if the iteration failed.
bool symmetric_eigen(double* A, double* values, int n);

}  // namespace ellipsa::large
