// A joint normal density as a product: each element given those before it.
namespace robssm {

// A Cholesky factor on the tape costs the cube of its size: once if it is shared, else for each call.
constexpr int LARGEST_FACTOR = 100, LARGEST_OWN_FACTOR = 20;

using Positions = std::vector<int>;

// The argument of a joint density, on its way to independent standard normal values.
template <class Type>
struct Cells {
  std::vector<Type> z, sd;
  std::vector<Type> counts;  // 1 if others are conditioned on the cell, and 0 if not; empty if all are 1
  Positions step, steps;     // its place along the longest autoregressive axis, and that axis's length

  Cells(const Type* x, int size) : z(x, x + size), sd(size, Type(1)), step(size), steps(size) {}

  void scale(int cell, Type by) {
    z[cell] = z[cell] / by;
    sd[cell] = sd[cell] * by;
  }

  void place(int cell, int time, int length) {
    if (length <= steps[cell]) return;
    step[cell] = time;
    steps[cell] = length;
  }

  // Only a density of the whole argument can integrate a cell out.
  bool has_gaps(const Positions& at) const { return !counts.empty() && at.size() == z.size(); }
};

static Positions strided(const Positions& at, int first, int count, int stride) {
  Positions part(count);
  for (int k = 0; k < count; k++) part[k] = at[first + k * stride];
  return part;
}

// Row by row, with zeros below a cell that does not count.
template <class Type>
std::vector<Type> cholesky(const matrix<Type>& covariance, const Type* counts = nullptr) {
  int n = covariance.rows();
  std::vector<Type> factor(n * n), inverse(n);
  Type* rows = factor.data();
  for (int i = 0; i < n; i++) {
    for (int j = 0; j <= i; j++) {
      Type rest = covariance.data()[i + j * n];
      for (int k = 0; k < j; k++) rest = rest - rows[i * n + k] * rows[j * n + k];
      rows[i * n + j] = j < i ? Type(rest * inverse[j]) : Type(sqrt(rest));
    }
    inverse[i] = (counts ? counts[i] : Type(1)) / rows[i * n + i];
  }
  return factor;
}

// `factor` has `n` rows, of which the first at.size() are used.
template <class Type>
void substitute(const std::vector<Type>& factor, int n, Cells<Type>& cells, const Positions& at) {
  for (int i = 0; i < int(at.size()); i++) {
    for (int j = 0; j < i; j++) cells.z[at[i]] = cells.z[at[i]] - factor[i * n + j] * cells.z[at[j]];
    cells.scale(at[i], factor[i * n + i]);
  }
}

// A stationary AR(1) of variance 1 along `at`.
template <class Type>
void whiten_ar1(Type phi, Cells<Type>& cells, const Positions& at) {
  Type last = 0, reach = 0;  // the last value that counts, and its correlation with the one in hand
  for (int t = 0; t < int(at.size()); t++) {
    Type value = cells.z[at[t]], counts = cells.has_gaps(at) ? cells.counts[t] : Type(1);
    cells.z[at[t]] = value - reach * last;
    cells.scale(at[t], sqrt(Type(1) - reach * reach));
    cells.place(at[t], t, at.size());
    last = counts * value + (Type(1) - counts) * last;
    reach = phi * (counts + (Type(1) - counts) * reach);
  }
}

template <class Density, class = void>
constexpr bool is_watched = false;
template <class Density>
constexpr bool is_watched<Density, std::void_t<decltype(Density::watched)>> = true;

template <class Density>
constexpr bool is_standard = std::is_same_v<Density, density::N01<typename Density::scalartype>>;

template <class Density>
bool can_whiten(Density& density) {
  if constexpr (is_watched<Density>) return density.can_whiten();
  else return is_standard<Density>;
}

// `at` holds the positions of an array of the shape `dim`.
template <class Density, class Type>
void whiten(Density& density, Cells<Type>& cells, const Positions& at, const Positions& dim) {
  if constexpr (is_watched<Density>) density.whiten(cells, at, dim);
}

// Where it cannot be whitened: the nll of each step along the last axis, or nothing.
template <class Density, class Type>
std::vector<Type> steps_of(Density& density, array<Type> x) {
  if constexpr (is_watched<Density>) return density.steps(x);
  else return {};
}

template <class Type, class Density>
std::vector<Type> ar1_steps(Type phi, Density& marginal, array<Type> x) {
  Type sd = sqrt(Type(1) - phi * phi);
  std::vector<Type> nll{marginal(array<Type>(x.col(0)))};
  for (int t = 1; t < x.cols(); t++) {
    array<Type> innovation = x.col(t);
    int size = innovation.size();
    vector<Type> cells(size);
    for (int k = 0; k < size; k++) cells[k] = (x.data()[t * size + k] - phi * x.data()[(t - 1) * size + k]) / sd;
    nll.push_back(marginal(array<Type>(cells, innovation.dim)) + Type(size) * log(sd));
  }
  return nll;
}

template <class Type>
Type leave_all(std::vector<Type> log_densities) {
  contribute(log_densities.data(), log_densities.size());
  run.frames.pop_back();
  Type nll = 0;
  for (const Type& value : log_densities) nll -= value;
  return nll;
}

// A log-density for each element. Those with `kept` false are missing.
template <class Density, class Type>
Type by_element(Density& density, const Type* x, const Positions& dim, int size, const std::vector<bool>& kept) {
  Frame& frame = run.frames.back();
  const Site& site = site_of(frame);
  Cells<Type> cells(x, size);
  bool is_weighted = site.is_correlated && density.can_skip(size);
  bool has_gaps = is_weighted || std::count(kept.begin(), kept.end(), false);
  Positions at(size);
  for (int k = 0, term = 0; k < size; k++) {
    at[k] = k;
    int slot = kept[k] ? site.slot(term++) : -1;
    if (!kept[k]) cells.z[k] = 0;
    if (has_gaps) cells.counts.push_back(Type(kept[k] ? 1 : 0));
    if (is_weighted && slot >= 0) cells.counts[k] = if_less_(Type(0), inputs<Type>().weight[slot], Type(1), Type(0));
  }
  density.whiten(cells, at, dim);
  std::vector<Type> log_densities;
  frame.function = NORMAL;
  frame.arguments[1].assign(1, Number(0.0));
  for (int k = 0; k < size; k++) {
    if (!kept[k]) continue;
    log_densities.push_back(Type(-0.5) * cells.z[k] * cells.z[k] - log(cells.sd[k]) - Type(0.5 * log(2 * M_PI)));
    frame.steps.push_back(cells.step[k]);
    if (!run.logs && !run.describes) continue;
    frame.arguments[0].push_back(Number(cells.z[k] * cells.sd[k]));
    frame.arguments[2].push_back(Number(cells.sd[k]));
  }
  return leave_all(log_densities);
}

// The nll of a joint density that is called from `file` and `line`. `whole` is TMB's own.
template <class Density, class Argument, class Whole, class Type = typename Density::scalartype>
Type joint(Density& density, Argument x, const char* file, int line, Whole whole, const vector<Type>* keep = nullptr) {
  if constexpr (!is_number<Type>) return whole(x);
  else {
    if (file_number(file) < 0 || !is_running<Type>()) return whole(x);
    enter(file, line, MULTIVARIATE_NORMAL, true);
    bool is_inner = outer_frame();
    if (!is_inner && !run.logs && !site_of(run.frames.back()).capacity) {
      run.frames.pop_back();
      return whole(x);
    }
    int size = x.size();
    Positions dim{size};
    if constexpr (std::is_same_v<Argument, array<Type>>) dim.assign(x.dim.data(), x.dim.data() + x.dim.size());
    std::vector<bool> kept(size, true);
    bool is_split = !is_inner && density.can_whiten();
    for (int k = 0; keep && k < size; k++) {
      kept[k] = asDouble((*keep)[k]) != 0;
      is_split &= !kept[k] || asDouble((*keep)[k]) == 1;
    }
    if (is_split) return by_element(density, x.data(), dim, size, kept);

    auto parts = [&](Argument at) {
      std::vector<Type> nll;
      if constexpr (std::is_same_v<Argument, array<Type>>) nll = is_inner ? nll : density.steps(at);
      if (nll.empty() && density.is_one_term()) nll.push_back(whole(at));
      for (Type& value : nll) value = -value;
      return nll;
    };
    std::vector<Type> log_densities = parts(x);
    if (log_densities.empty()) {
      run.frames.pop_back();
      return whole(x);
    }
    argument(0, x);
    if (keep) run.frames.back().dimension = std::count(kept.begin(), kept.end(), true);
    if (run.logs) {
      for (int k = 0; k < size; k++) x.data()[k] = 0;
      for (const Type& peak : parts(x)) run.frames.back().peaks.push_back(asDouble(peak));
    }
    return leave_all(log_densities);
  }
}

}  // namespace robssm
