// What wrapping/instrument.py puts around a density call: leave((enter(...), dnorm(argument(0, x), ...))).
// Of calls within calls, only the outermost is a contribution.
namespace robssm {

// A user's function is UNDECIDED until the overload that runs shows that it has a flag such as give_log.
enum Function { NORMAL = 0, MARK = -1, MULTIVARIATE_NORMAL = -2, USER_DEFINED = -3, UNDECIDED = -4 };

// Lives as long as a statement that may lead to a density.
struct At {
  explicit At(int place) { run.path.push_back(place); }
  ~At() { if (!run.path.empty()) run.path.pop_back(); }
};

// Around what a statement adds to the nll.
template <class Value>
Value&& added(int place, Value&& value) {
  if constexpr (std::is_same_v<std::decay_t<Value>, double>) {
    if (run.logs && value != 0 && !(fabs(fabs(value) - fabs(run.unclaimed)) <= 1e-9 * fabs(value)))
      run.additions.insert(place);
    run.unclaimed = 0;
  }
  return std::forward<Value>(value);
}

// The user's files are called "@0", "@1" and so on.
static int file_number(const char* file) { return file[0] == '@' ? atoi(file + 1) : -1; }

static void enter(const char* file, int line, int function, bool is_log, int name = -1, const char* label = "") {
  run.frames.push_back({file_number(file), line, function, label, is_log, name});
}

// The first statement of a user's density.
static void defined(int name, bool is_log) {
  if (run.frames.empty() || run.frames.back().name != name) return;
  run.frames.back().function = USER_DEFINED;
  run.frames.back().is_log = is_log;
  run.frames.back().name = -1;
}

static void keep(std::vector<Number>&, const void*) {}
static void keep(std::vector<Number>& cells, const double* value) { cells.assign(1, Number(*value)); }
static void keep(std::vector<Number>& cells, const int* value) { cells.assign(1, Number(double(*value))); }
static void keep(std::vector<Number>& cells, const Number* value) {
  if (is_running<Number>()) cells.assign(1, *value);
}

template <class Derived>
void keep(std::vector<Number>& cells, const Eigen::DenseBase<Derived>* value) {
  using Scalar = typename Derived::Scalar;
  if constexpr (std::is_arithmetic_v<Scalar> || std::is_same_v<Scalar, Number>) {
    if (std::is_same_v<Scalar, Number> && !is_running<Number>()) return;
    typename Derived::PlainObject plain = value->derived();
    cells.clear();
    for (int k = 0; k < plain.size(); k++) cells.push_back(Number(plain.data()[k]));
  }
}

template <class Value>
Value&& argument(int position, Value&& value) {
  if (run.logs || run.describes) keep(run.frames.back().arguments[position], &value);
  return std::forward<Value>(value);
}

template <class Value>
Value&& give_log(Value&& value) {
  if constexpr (std::is_arithmetic_v<std::decay_t<Value>>) run.frames.back().is_log = value;
  return std::forward<Value>(value);
}

static Site& site_of(const Frame& frame) {
  for (Site *site = run.sites.data(), *end = site + run.sites.size(); site != end; site++)
    if (site->line == frame.line && site->file == frame.file && site->label == frame.label && site->path == run.path)
      return *site;
  return run.sites.emplace_back(Site{frame.file, frame.line, frame.label, run.path, nullptr, 0, 0, false});
}

// The call within which the present one runs, if any.
static Frame* outer_frame() {
  for (int k = int(run.frames.size()) - 2; k >= 0; k--)
    if (run.frames[k].function != UNDECIDED) return &run.frames[k];
  return nullptr;
}

// Result `k` of `size`. A first argument with more cells than that is kept as a checksum, and a formula that has
// none stands for its own.
static Term term_of(const Frame& frame, Number result, size_t k, size_t size) {
  double value = result.Value(), peak = frame.peaks.empty() ? NAN : frame.peaks[k];
  double step = frame.steps.empty() ? -1 : frame.steps[k];
  Term term{{-1, double(frame.function), double(frame.is_log), value, 1, value, peak, -1, step, {NAN, NAN, NAN}},
            {result, Number(NAN), Number(NAN)}};
  for (int position = 0; position < 3; position++) {
    const std::vector<Number>& cells = frame.arguments[position];
    Number& kept = term.arguments[position];
    if (cells.size() == size || cells.size() == 1) kept = cells[k % cells.size()];
    else if (position == 0 && !cells.empty()) {
      size_t count = std::max<size_t>(cells.size() / size, 1);
      term.row.dimension = frame.dimension ? frame.dimension : count;
      kept = 0.0;
      for (size_t cell = 0; cell < count; cell++) kept += cells[(k * count + cell) % cells.size()] * sqrt(cell + 1.0);
    } else continue;
    term.row.arguments[position] = kept.Value();
  }
  if (frame.function != MARK && frame.function != USER_DEFINED) return term;
  if (frame.inner.size() == size && frame.inner[k].row.is_log) {
    term = frame.inner[k];
    term.row.value = value;
    term.row.is_log = frame.is_log;
  } else if (frame.function == MARK && frame.inner_calls == 1) {
    term.row.dimension = std::max<size_t>(frame.inner.size() / size, 1);
  }
  return term;
}

template <class Type>
void record(const Frame& frame, const Site& site, const Type* values, int size) {
  for (int k = 0; k < size; k++) {
    Term term = term_of(frame, Number(values[k]), k, size);
    term.row.site = &site - run.sites.data();
    term.row.call = run.calls;
    run.unclaimed += term.row.value;
    if (run.logs) run.rows.push_back(term.row);
    else if (site.slot(k) >= 0) std::copy(term.arguments, term.arguments + 3, &run.outputs[3 * site.slot(k)]);
  }
  run.calls++;
}

// rho judges a term as the nll holds it: times its factor, which the template has yet to apply.
template <class Type>
Type with_factor(const Contributions<Type>& robust, int slot, Type log_density) {
  if (!run.rho || run.factors[slot] == 1) return robust(slot, log_density);
  return robust(slot, Type(run.factors[slot] * log_density)) / run.factors[slot];
}

// Replaces each log-density of the present call by what it contributes.
template <class Type>
void contribute(Type* values, int size) {
  const Frame& frame = run.frames.back();
  if (frame.file < 0 || frame.function == UNDECIDED || !is_running<Type>()) return;
  if (Frame* outer = outer_frame()) {
    outer->inner_calls++;
    for (int k = 0; (run.logs || run.describes) && k < size; k++)
      outer->inner.push_back(term_of(frame, Number(values[k]), k, size));
    return;
  }
  Site& site = site_of(frame);
  if (run.logs || run.describes) record(frame, site, values, size);
  if (run.outputs.empty()) {
    Inputs<Type>& given = inputs<Type>();
    Contributions<Type> robust{run.rho, given.weight.data(), given.c.data(), given.offset.data()};
    std::map<int, int> first;  // of the elements that share a slot
    for (int k = 0; !frame.steps.empty() && k < size; k++) {
      if (site.slot(k) < 0 || first.emplace(site.slot(k), k).second) continue;
      values[first[site.slot(k)]] += values[k];
      values[k] = 0;
    }
    for (int k = 0; k < size; k++) {
      int slot = site.slot(k);
      if (slot >= 0 && (frame.steps.empty() || first[slot] == k))
        values[k] = run.probes ? given.weight[slot] : with_factor(robust, slot, values[k]);
    }
  }
  site.done += size;
}

template <class Value>
constexpr bool is_number = std::is_same_v<Value, double> || std::is_same_v<Value, Number>;

// A reference is no density but a cell of an array that is named like one, and passes untouched.
template <class Value>
Value leave(Value&& value) {
  if constexpr (is_number<Value>) contribute(&value, 1);
  if constexpr (std::is_same_v<Value, vector<double>> || std::is_same_v<Value, vector<Number>>)
    contribute(value.data(), value.size());
  run.frames.pop_back();
  return std::forward<Value>(value);
}

template <class Value>
auto leave_mark(const Value& value) {
  if constexpr (is_number<Value> || std::is_arithmetic_v<Value>) return leave(Value(value));
  else return leave(vector<typename Value::Scalar>(value));
}

// TMB 1.9.2 gets the derivative of expm1 wrong.
template <class Value>
auto safe_expm1(const Value& x) {
  if constexpr (std::is_same_v<Value, Number>) return expm1_(x);
  else if constexpr (std::is_convertible_v<const Value*, const Eigen::EigenBase<Value>*> ||
                     std::is_same_v<Value, vector<Number>> || std::is_same_v<Value, vector<double>>) {
    vector<typename Value::Scalar> cells(x);
    for (int k = 0; k < cells.size(); k++) cells[k] = safe_expm1(cells[k]);
    return cells;
  } else return expm1(x);
}

}  // namespace robssm

#define ROBSSM(group, ...) \
  robssm::leave_mark(      \
      (robssm::enter(__FILE__, __LINE__, robssm::MARK, true, -1, std::string(group).c_str()), (__VA_ARGS__)))
