// A symmetric matrix stored row by row, from each row's first entry to its diagonal.
// Its LDL' factor and the entries of its inverse that we need both fit in the same envelope.
#pragma once
#include <algorithm>
#include <vector>

#include "kernel.hpp"

class Envelope {
 public:
  explicit Envelope(std::vector<int> first_column) : first(std::move(first_column)), n(first.size()) {
    long size = 0;
    int widest = 0;
    below_start.assign(n + 1, 0);
    for (int i = 0; i < n; i++) {
      row.push_back(size - first[i]);
      size += i - first[i] + 1;
      widest = std::max(widest, i - first[i] + 1);
      for (int j = first[i]; j < i; j++) below_start[j + 1]++;
    }
    for (int j = 0; j < n; j++) {
      widest = std::max(widest, (int)below_start[j + 1]);
      below_start[j + 1] += below_start[j];
    }
    below.resize(below_start[n]);
    std::vector<long> next(below_start);
    for (int i = 0; i < n; i++)
      for (int j = first[i]; j < i; j++) below[next[j]++] = i;
    cells.resize(size);
    scratch.resize(2 * widest + 2);
  }

  long size() const { return cells.size(); }
  int first_column(int i) const { return first[i]; }
  long at(int i, int j) const { return i > j ? row[i] + j : row[j] + i; }
  V& operator()(int i, int j) { return cells[at(i, j)]; }

  void clear(int begin, int end) {
    std::fill(&cells[row[begin] + first[begin]], &cells[row[end - 1] + end - 1] + 1, V{});
  }

  // Factors rows begin..end-1 in place, after the rows above; the diagonal then holds 1 / D.
  // Does solve_lower on x along the way, and returns the lanes that are still positive definite.
  Mask factor(int begin, int end, V damping, Mask definite, V* x) {
    V* const all = cells.data();
    for (int i = begin; i < end; i++) {
      const int start = first[i];
      V* const own = all + row[i];
      V* const scaled = scratch.data() - start;  // L(i, j) * D(j)
      int j = start;
      while (j < i) {
        if (j + 3 < i && std::max({first[j], first[j + 1], first[j + 2], first[j + 3]}) <= start) {
          four_columns(own, scaled, start, j);
          j += 4;
          continue;
        }
        const V* other = all + row[j];
        V sum = own[j];
        for (int k = std::max(start, first[j]); k < j; k++) sum -= scaled[k] * other[k];
        scaled[j++] = sum;
      }
      V pivot = own[i] + damping * ((own[i] < 0.0 ? -own[i] : own[i]) + 1e-30), solved = x[i];
      for (j = start; j < i; j++) {
        const V entry = own[j] = scaled[j] * all[row[j] + j];
        pivot -= scaled[j] * entry;
        solved -= entry * x[j];
      }
      x[i] = solved;
      definite &= pivot > 0.0;
      own[i] = 1.0 / pivot;
    }
    return definite;
  }

  void solve_lower(V* x) const {
    for (int i = 0; i < n; i++) {
      const V* own = cells.data() + row[i];
      V sum = x[i];
      for (int j = first[i]; j < i; j++) sum -= own[j] * x[j];
      x[i] = sum;
    }
  }

  // Finishes what solve_lower began, and returns b' H^-1 b.
  V solve_upper(V* x) const {
    V square = {};
    for (int i = 0; i < n; i++) {
      V scaled = x[i] * cells[row[i] + i];
      square += scaled * x[i];
      x[i] = scaled;
    }
    for (int i = n - 1; i > 0; i--) {
      const V* own = cells.data() + row[i];
      const V value = x[i];
      for (int j = first[i]; j < i; j++) x[j] -= own[j] * value;
    }
    return square;
  }

  V log_determinant() const {
    V total = {};
    for (int i = 0; i < n; i += 4) {
      V product = splat(1.0);
      for (int k = i; k < std::min(i + 4, n); k++) product *= cells[row[k] + k];
      total -= v_log(product);
    }
    return total;
  }

  // Takahashi's recursion, from the last column to the first.
  void select_inverse(std::vector<V>& inverse) {
    inverse.resize(cells.size());
    for (int j = n - 1; j >= 0; j--) {
      const int* rows = below.data() + below_start[j];
      const int count = below_start[j + 1] - below_start[j];
      V *column = scratch.data(), *product = column + count;
      for (int a = 0; a < count; a++) {
        const V* own = inverse.data() + row[rows[a]];
        const V entry = column[a] = cells[row[rows[a]] + j];
        V sum = own[rows[a]] * entry;
        for (int b = 0; b < a; b++) {
          sum += own[rows[b]] * column[b];
          product[b] += own[rows[b]] * entry;
        }
        product[a] = sum;
      }
      V diagonal = cells[row[j] + j];
      for (int a = 0; a < count; a++) {
        inverse[row[rows[a]] + j] = -product[a];
        diagonal += product[a] * column[a];
      }
      inverse[row[j] + j] = diagonal;
    }
  }

 private:
  // Four sums at a time share their loads, and do not wait for each other.
  void four_columns(const V* own, V* scaled, int start, int j) const {
    const V *r0 = cells.data() + row[j], *r1 = cells.data() + row[j + 1];
    const V *r2 = cells.data() + row[j + 2], *r3 = cells.data() + row[j + 3];
    V s0 = own[j], s1 = own[j + 1], s2 = own[j + 2], s3 = own[j + 3];
    for (int k = start; k < j; k++) {
      const V x = scaled[k];
      s0 -= x * r0[k], s1 -= x * r1[k], s2 -= x * r2[k], s3 -= x * r3[k];
    }
    s1 -= s0 * r1[j];
    s2 = s2 - s0 * r2[j] - s1 * r2[j + 1];
    s3 = s3 - s0 * r3[j] - s1 * r3[j + 1] - s2 * r3[j + 2];
    scaled[j] = s0, scaled[j + 1] = s1, scaled[j + 2] = s2, scaled[j + 3] = s3;
  }

  std::vector<int> first, below;  // below: for each column, the later rows that reach it
  int n;
  std::vector<long> row, below_start;
  std::vector<V> cells, scratch;
};
