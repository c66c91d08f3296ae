namespace robssm {

template <class Type>
Type abs_(Type x) { return if_less_(x, Type(0), Type(-x), x); }

// TMB 1.9.2 gets the derivative of its own expm1 wrong, and its CppAD framework has neither function.
template <class Type>
Type expm1_(Type x) { return tanh(x * Type(0.5)) * (exp(x) + Type(1)); }

template <class Type>
Type log1p_(Type x) {
  Type sum = Type(1) + x;
  return log(sum) + (x - (sum - Type(1))) / sum;
}

// Stirling's series at x + 10, brought back by the recurrence. TMB's own lgamma is an atomic
// function, which needs a runtime that takes three times as long to compile.
template <class Type>
Type lgamma_(Type x) {
  Type product = x;
  for (int k = 1; k < 10; k++) product *= x + Type(k);
  Type z = x + Type(10), r = Type(1) / (z * z), series = Type(-691.0 / 360360);
  for (double term : {1.0 / 1188, -1.0 / 1680, 1.0 / 1260, -1.0 / 360, 1.0 / 12}) series = series * r + Type(term);
  return (z - Type(0.5)) * log(z) - z + Type(0.91893853320467274178) + series / z - log(product);
}

// A vector read as a table with a row for each time. Rows before the first read the first.
template <class Type>
struct Table {
  const Type* cells;
  int width;

  Type operator()(int t, int column) const { return cells[(t < 0 ? 0 : t) * width + column]; }
};

template <class Type>
struct Seen : Table<int> {
  Table<Type> weight;
  const int* term;  // of each series

  Seen(const int* cells, int width, Table<Type> weight, const int* term)
      : Table<int>{cells, width}, weight(weight), term(term) {}
  // Whether others are conditioned on this cell. One whose weight is 0 counts as missing.
  Type flag(int t, int column) const {
    return (*this)(t, column) == 1 ? if_less_(Type(0), weight(t, term[column]), Type(1), Type(0)) : Type(0);
  }
  bool any(int t, int first, int last) const {
    for (int column = first; column <= last; column++)
      if ((*this)(t, column)) return true;
    return false;
  }
};

}  // namespace robssm
