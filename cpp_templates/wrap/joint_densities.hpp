// TMB's joint normal densities, each with the means to split it (see whitening.hpp) and the line that calls it.
#define ROBSSM_CALL(Argument)                                                                      \
  Type operator()(Argument x, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {  \
    return robssm::joint(*this, x, file, line, [this](Argument at) { return Base::operator()(at); }); \
  }

namespace robssm {

template <class Original>
struct Watched : Original {
  using Original::Original;
  using Type = typename Original::scalartype;
  static constexpr bool watched = true;

  Watched() {}
  Watched(const Original& original) : Original(original) {}

  bool can_whiten() { return true; }
  bool can_skip(int size) { return false; }  // whether `whiten` integrates out the cells that do not count
  bool is_one_term() { return can_whiten(); }
  std::vector<Type> steps(array<Type>) { return {}; }
};

template <class Original>
struct Multivariate : Watched<Original> {
  using Base = Original;
  using Type = typename Original::scalartype;
  using Watched<Original>::Watched;

  Multivariate() {}

  void setSigma(matrix<Type> covariance, bool atomic = true) {
    Base::setSigma(covariance, atomic);
    factor.clear();
  }

  bool can_whiten() { return this->Sigma.rows() <= LARGEST_FACTOR; }
  bool can_skip(int size) { return size <= LARGEST_OWN_FACTOR; }

  void whiten(Cells<Type>& cells, const Positions& at, const Positions&) {
    int n = this->Sigma.rows();
    if (n != int(at.size())) Rf_error("A %d by %d covariance was given for %d values.", n, n, int(at.size()));
    if (cells.has_gaps(at)) return substitute(cholesky(this->Sigma, cells.counts.data()), n, cells, at);
    if (factor.empty()) factor = cholesky(this->Sigma);
    substitute(factor, n, cells, at);
  }

  ROBSSM_CALL(vector<Type>)

  Type operator()(vector<Type> x, vector<Type> keep, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
    return joint(*this, x, file, line, [&](vector<Type> at) { return Base::operator()(at, keep); }, &keep);
  }

 private:
  std::vector<Type> factor;
};

// SCALE, whose `Scale` is a number, and VECSCALE.
template <class Original, class Density, class Scale>
struct Scaled : Watched<Original> {
  using Base = Original;
  using Type = typename Original::scalartype;
  Density inner;
  Scale by;

  Scaled() {}
  Scaled(Density inner, Scale by) : Watched<Original>(Base(inner, by)), inner(inner), by(by) {}

  Type scale_of(int k) {
    if constexpr (std::is_same_v<Scale, Type>) return by;
    else return by[k];
  }

  bool can_whiten() { return robssm::can_whiten(inner); }

  bool can_skip(int size) {
    if constexpr (is_watched<Density>) return inner.can_skip(size);
    else return false;
  }

  bool is_one_term() {
    if constexpr (is_watched<Density>) return inner.is_one_term();
    else return can_whiten();
  }

  void whiten(Cells<Type>& cells, const Positions& at, const Positions& dim) {
    for (int k = 0; k < int(at.size()); k++) cells.scale(at[k], scale_of(k));
    robssm::whiten(inner, cells, at, dim);
  }

  std::vector<Type> steps(array<Type> x) {
    vector<Type> cells(x.size());
    for (int k = 0; k < x.size(); k++) cells[k] = x.data()[k] / scale_of(k);
    std::vector<Type> nll = steps_of(inner, array<Type>(cells, x.dim));
    for (int k = 0; !nll.empty() && k < x.size(); k++) nll[k / (x.size() / nll.size())] += log(scale_of(k));
    return nll;
  }

  ROBSSM_CALL(vector<Type>)
  ROBSSM_CALL(array<Type>)
};

}  // namespace robssm

namespace density {

template <class Type>
using robssm_MVNORM_t = robssm::Multivariate<MVNORM_t<Type>>;
template <class Type>
using robssm_UNSTRUCTURED_CORR_t = robssm::Multivariate<UNSTRUCTURED_CORR_t<Type>>;
template <class Density>
using robssm_SCALE_t = robssm::Scaled<SCALE_t<Density>, Density, typename Density::scalartype>;
template <class Density>
using robssm_VECSCALE_t = robssm::Scaled<VECSCALE_t<Density>, Density, vector<typename Density::scalartype>>;

template <class Density>
struct robssm_AR1_t : robssm::Watched<AR1_t<Density>> {
  using Base = AR1_t<Density>;
  using Type = typename Density::scalartype;
  Type correlation;
  Density inner;

  robssm_AR1_t() {}
  robssm_AR1_t(Type phi, Density inner) : robssm::Watched<Base>(Base(phi, inner)), correlation(phi), inner(inner) {}

  bool can_whiten() { return robssm::can_whiten(inner); }
  bool can_skip(int) { return robssm::is_standard<Density>; }
  bool is_one_term() { return can_whiten(); }

  void whiten(robssm::Cells<Type>& cells, const robssm::Positions& at, const robssm::Positions& dim) {
    int times = dim.back(), size = at.size() / std::max(times, 1);
    for (int k = 0; k < size; k++) robssm::whiten_ar1(correlation, cells, robssm::strided(at, k, times, size));
    robssm::Positions rest(dim.begin(), dim.end() - (dim.size() > 1));
    for (int t = 0; t < times; t++) robssm::whiten(inner, cells, robssm::strided(at, t * size, size, 1), rest);
  }

  std::vector<Type> steps(array<Type> x) { return robssm::ar1_steps(correlation, inner, x); }

  ROBSSM_CALL(vector<Type>)
  ROBSSM_CALL(array<Type>)
};

template <class Type>
struct robssm_ARk_t : robssm::Watched<ARk_t<Type>> {
  using Base = ARk_t<Type>;
  using robssm::Watched<Base>::Watched;

  robssm_ARk_t() {}

  void whiten(robssm::Cells<Type>& cells, const robssm::Positions& at, const robssm::Positions&) {
    int order = this->phi.size(), times = at.size();
    for (int t = times - 1; t >= order; t--) {
      for (int lag = 1; lag <= order; lag++) cells.z[at[t]] -= this->phi[lag - 1] * cells.z[at[t - lag]];
      cells.scale(at[t], this->sigma);
    }
    robssm::substitute(robssm::cholesky(this->V0), order, cells, robssm::strided(at, 0, std::min(order, times), 1));
    for (int t = 0; t < times; t++) cells.place(at[t], t, times);
  }

  ROBSSM_CALL(vector<Type>)
};

// `Last` is the density along the last axes, and `First` that along the others.
template <class Last, class First>
struct robssm_SEPARABLE_t : robssm::Watched<SEPARABLE_t<Last, First>> {
  using Base = SEPARABLE_t<Last, First>;
  using Type = typename Last::scalartype;
  Last last;
  First first;

  robssm_SEPARABLE_t() {}
  robssm_SEPARABLE_t(Last last, First first) : robssm::Watched<Base>(Base(last, first)), last(last), first(first) {}

  bool can_whiten() { return robssm::can_whiten(last) && robssm::can_whiten(first); }
  bool is_one_term() { return can_whiten(); }

  void whiten(robssm::Cells<Type>& cells, const robssm::Positions& at, const robssm::Positions& dim) {
    int axes = dim.size();
    if (axes != this->ndim()) Rf_error("SEPARABLE of %d axes was given an array of %d.", this->ndim(), axes);
    robssm::Positions head(dim.begin(), dim.begin() + first.ndim()), tail(dim.begin() + first.ndim(), dim.end());
    int size = 1, count = 1;
    for (int length : head) size *= length;
    for (int length : tail) count *= length;
    for (int k = 0; k < size; k++) robssm::whiten(last, cells, robssm::strided(at, k, count, size), tail);
    for (int k = 0; k < count; k++) robssm::whiten(first, cells, robssm::strided(at, k * size, size, 1), head);
  }

  std::vector<Type> steps(array<Type> x) {
    if constexpr (std::is_same_v<Last, robssm_AR1_t<N01<Type>>>) return robssm::ar1_steps(last.correlation, first, x);
    else return {};
  }

  ROBSSM_CALL(array<Type>)
  Type operator()(array<Type> x, int part) { return Base::operator()(x, part); }
};

template <class Type>
robssm_MVNORM_t<Type> robssm_MVNORM(matrix<Type> covariance, bool atomic = true) { return {covariance, atomic}; }

template <class Type>
robssm_UNSTRUCTURED_CORR_t<Type> robssm_UNSTRUCTURED_CORR(vector<Type> x) { return robssm_UNSTRUCTURED_CORR_t<Type>(x); }

template <class Type, class Density>
robssm_SCALE_t<Density> robssm_SCALE(Density density, Type scale) { return robssm_SCALE_t<Density>(density, scale); }

template <class Scales, class Density>
robssm_VECSCALE_t<Density> robssm_VECSCALE(Density density, Scales scales) {
  return robssm_VECSCALE_t<Density>(density, scales);
}

template <class Type, class Density>
robssm_AR1_t<Density> robssm_AR1(Type phi, Density density) { return robssm_AR1_t<Density>(phi, density); }

template <class Type>
robssm_AR1_t<N01<Type>> robssm_AR1(Type phi) { return {phi, N01<Type>()}; }

template <class Type>
robssm_ARk_t<Type> robssm_ARk(vector<Type> phi) { return robssm_ARk_t<Type>(phi); }

template <class Last, class First>
robssm_SEPARABLE_t<Last, First> robssm_SEPARABLE(Last last, First first) { return {last, first}; }

}  // namespace density

#undef ROBSSM_CALL
#define MVNORM robssm_MVNORM
#define MVNORM_t robssm_MVNORM_t
#define UNSTRUCTURED_CORR robssm_UNSTRUCTURED_CORR
#define UNSTRUCTURED_CORR_t robssm_UNSTRUCTURED_CORR_t
#define SCALE robssm_SCALE
#define SCALE_t robssm_SCALE_t
#define VECSCALE robssm_VECSCALE
#define VECSCALE_t robssm_VECSCALE_t
#define AR1 robssm_AR1
#define AR1_t robssm_AR1_t
#define ARk robssm_ARk
#define ARk_t robssm_ARk_t
#define SEPARABLE robssm_SEPARABLE
#define SEPARABLE_t robssm_SEPARABLE_t
