// What the generated derivatives of a model and the kernel's solver know of each other.
// A value of type V holds the same number for several samples, one in each SIMD lane.
#pragma once

#if defined(__AVX512F__)
constexpr int LANES = 8;
#elif defined(__AVX2__)
constexpr int LANES = 4;
#else
constexpr int LANES = 2;
#endif
typedef double V __attribute__((vector_size(8 * LANES)));
typedef decltype(V{} < V{}) Mask;

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define splat(x) ((x) - V{})
#define CONST_FUNCTION __attribute__((const))

V v_exp(V) CONST_FUNCTION;
V v_log(V) CONST_FUNCTION;
V v_expm1(V) CONST_FUNCTION;
V v_log1p(V) CONST_FUNCTION;
V v_sqrt(V) CONST_FUNCTION;
V v_sin(V) CONST_FUNCTION;
V v_cos(V) CONST_FUNCTION;
V v_tanh(V) CONST_FUNCTION;
V v_lgamma(V) CONST_FUNCTION;
V v_digamma(V) CONST_FUNCTION;
V v_trigamma(V) CONST_FUNCTION;
V v_tetragamma(V) CONST_FUNCTION;
V v_pow(V, V) CONST_FUNCTION;

// For each four places d, a, b, c in the table: kept[d] = kept[a] * kept[b] + kept[c].
void multiply_add(V* kept, const char32_t* table, const char32_t* end);

struct Workspace {
  V* const cells;
  explicit Workspace(long size) : cells(new V[size]) {}
  ~Workspace() { delete[] cells; }
};

// One density at one time. z are the states that it reads, and phi the functions of theta alone.
struct Frame {
  const V *theta, *y;
  const double* known;  // covariates, then for each series whether others are conditioned on it, for all times
  int t;
  V* counts;  // for each term, 0 if its weight is 0, and else 1
  V *z, *phi, *ell, *a, *jacobian, *hessian;
  V *inverse, *jacobian_seed, *ell_seed, *direction;
  V *theta_bar, *phi_bar, *z_bar, *a_bar;
  void (*weigh)(Frame&);  // fills a from ell
  bool only_ell;          // `derivatives` then stops after `weigh`
};

struct Block {
  int first_term, n_terms, n_states, n_hessian;
  const int *column, *lag;
  const int *jacobian_start, *jacobian_state;  // by term
  const int *hessian_row, *hessian_column;     // the lower triangle
  // ell, jacobian = d ell / dz, and hessian = sum(a * d2 ell / dz2)
  void (*derivatives)(Frame&);
  // the gradient of <inverse, hessian> + <jacobian_seed, jacobian> in z, a and phi
  void (*contract)(Frame&);
  // the gradient in phi of <ell_seed, ell> + <a, jacobian * direction>
  void (*pull)(Frame&);
};

struct Model {
  int n_theta, n_phi, n_states, n_series, n_terms, n_blocks;
  const int* position;  // of each state within its time, chosen to keep the band narrow
  const Block* const* blocks;
  void (*forward)(Frame&);   // phi from theta
  void (*backward)(Frame&);  // theta_bar from phi_bar
};

extern const Model model;
