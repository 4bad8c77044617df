/* z += x y, or with `tr` z += x' y, for dense matrices that stand column by column. It takes the place of CasADi's
   own, where each addition waits for the last. Each element still has its terms in the same order. */
SC_VECTORS static void casadi_mtimes_dense(const casadi_real *SC_ONLY x, casadi_int nrow_x, casadi_int ncol_x,
                                           const casadi_real *SC_ONLY y, casadi_int ncol_y, casadi_real *SC_ONLY z,
                                           casadi_int tr) {
  casadi_int rows = tr ? ncol_x : nrow_x, terms = tr ? nrow_x : ncol_x, column, row, k;
  for (column = 0; column < ncol_y; column++, y += terms, z += rows) {
    for (k = 0; !tr && k + 4 <= terms; k += 4) {
      const casadi_real *a = x + k * rows, *b = a + rows, *c = b + rows, *d = c + rows;
      for (row = 0; row < rows; row++)
        z[row] = z[row] + a[row] * y[k] + b[row] * y[k + 1] + c[row] * y[k + 2] + d[row] * y[k + 3];
    }
    for (; k < terms; k++)
      for (row = 0; row < rows; row++) z[row] += x[tr ? row * terms + k : k * rows + row] * y[k];
  }
}
