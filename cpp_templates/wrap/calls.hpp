// What wrapping/instrument.py puts around a density call: leave((enter(...), dnorm(argument(0, x), ...))).
// Of calls within calls, only the outermost is a contribution.
namespace robssm {

enum Function { MARK = -1, MULTIVARIATE_NORMAL = -2, USER_DEFINED = -3 };

// The user's files are called "@0", "@1" and so on.
static void enter(const char* file, int line, int function, bool is_log, const std::string& label = "") {
  run.frames.push_back({file[0] == '@' ? atoi(file + 1) : -1, line, function, label, is_log});
}

static void keep(std::vector<double>&, const void*) {}
static void keep(std::vector<double>& cells, const double* value) { cells = {*value}; }
static void keep(std::vector<double>& cells, const int* value) { cells = {double(*value)}; }

template <class Derived>
void keep(std::vector<double>& cells, const Eigen::DenseBase<Derived>* value) {
  if constexpr (std::is_arithmetic_v<typename Derived::Scalar>) {
    typename Derived::PlainObject plain = value->derived();
    cells.assign(plain.data(), plain.data() + plain.size());
  }
}

template <class Value>
Value&& argument(int position, Value&& value) {
  if (run.logs) keep(run.frames.back().arguments[position], &value);
  return std::forward<Value>(value);
}

template <class Value>
Value give_log(Value value) {
  if constexpr (std::is_arithmetic_v<Value>) run.frames.back().is_log = value;
  return value;
}

static Site& site_of(const Frame& frame) {
  for (Site& site : run.sites)
    if (site.line == frame.line && site.file == frame.file && site.label == frame.label) return site;
  return run.sites.emplace_back(Site{frame.file, frame.line, frame.label, nullptr, 0, 0});
}

// The row of result `k` of `size`. An argument with more cells than that is kept as a checksum.
static Row row_of(const Frame& frame, double value, size_t k, size_t size) {
  Row row{-1, double(frame.function), double(frame.is_log), value, 1, value, frame.peak, {NAN, NAN, NAN}};
  for (int position = 0; position < 3; position++) {
    const std::vector<double>& cells = frame.arguments[position];
    double& kept = row.arguments[position];
    if (cells.size() == size || cells.size() == 1) kept = cells[k % cells.size()];
    else if (position == 0 && !cells.empty()) {
      row.dimension = frame.dimension ? frame.dimension : std::max<size_t>(cells.size() / size, 1);
      kept = 0;
      for (size_t cell = 0; cell < cells.size(); cell++) kept += cells[cell] * sqrt(cell + 1.0);
    }
  }
  if (frame.function != MARK && frame.function != USER_DEFINED) return row;
  if (frame.inner.size() == size && frame.inner[k].is_log) {
    Row inner = frame.inner[k];
    inner.value = value;
    inner.is_log = frame.is_log;
    return inner;
  }
  if (frame.function == MARK && frame.inner_calls == 1)
    row.dimension = std::max<size_t>(frame.inner.size() / size, 1);
  return row;
}

template <class Type>
void contribute(Type* values, int size) {
  const Frame& frame = run.frames.back();
  if (frame.file < 0 || !is_running<Type>()) return;
  if (run.frames.size() > 1) {
    Frame& outer = run.frames[run.frames.size() - 2];
    outer.inner_calls++;
    for (int k = 0; run.logs && k < size; k++) outer.inner.push_back(row_of(frame, asDouble(values[k]), k, size));
    return;
  }
  Site& site = site_of(frame);
  Inputs<Type>& given = inputs<Type>();
  Contributions<Type> robust{run.rho, given.weight.data(), given.c.data(), given.offset.data()};
  for (int k = 0; k < size; k++, site.calls++) {
    if (run.logs) run.rows.emplace_back(row_of(frame, asDouble(values[k]), k, size)).site = &site - run.sites.data();
    int slot = site.calls < site.capacity ? site.slots[site.calls] : -1;
    if (slot >= 0) values[k] = run.probes ? given.weight[slot] : robust(slot, values[k]);
  }
}

template <class Value>
constexpr bool is_number = std::is_same_v<Value, double> || std::is_same_v<Value, TMBad::ad_aug>;

// A reference is no density but a cell of an array that is named like one, and passes untouched.
template <class Value>
Value leave(Value&& value) {
  if constexpr (is_number<Value>) contribute(&value, 1);
  if constexpr (std::is_same_v<Value, vector<double>> || std::is_same_v<Value, vector<TMBad::ad_aug>>)
    contribute(value.data(), value.size());
  run.frames.pop_back();
  return std::forward<Value>(value);
}

template <class Value>
auto leave_mark(const Value& value) {
  if constexpr (is_number<Value> || std::is_arithmetic_v<Value>) return leave(Value(value));
  else return leave(vector<typename Value::Scalar>(value));
}

// A multivariate normal that knows the line from which it is called. Like TMB's, it gives an nll.
template <class Base>
struct Watched : Base {
  using Base::Base;
  using Type = typename Base::scalartype;
  static constexpr bool is_watched = true;

  Watched() {}
  Watched(const Base& base) : Base(base) {}

  Type operator()(vector<Type> x, int line = __builtin_LINE(), const char* file = __builtin_FILE()) {
    enter(file, line, MULTIVARIATE_NORMAL, true);
    if (run.logs) run.frames.back().peak = -asDouble(Base::operator()(vector<Type>(x * Type(0))));
    return -leave(Type(-Base::operator()(argument(0, x))));
  }

  Type operator()(vector<Type> x, vector<Type> keep, int line = __builtin_LINE(),
                  const char* file = __builtin_FILE()) {
    enter(file, line, MULTIVARIATE_NORMAL, true);
    if (run.logs) {
      run.frames.back().peak = -asDouble(Base::operator()(vector<Type>(x * Type(0)), keep));
      run.frames.back().dimension = asDouble(keep.sum());
    }
    return -leave(Type(-Base::operator()(argument(0, x), keep)));
  }
};

template <class Density, class = void>
constexpr bool is_watched = false;
template <class Density>
constexpr bool is_watched<Density, std::void_t<decltype(Density::is_watched)>> = true;

// SCALE or VECSCALE, which is watched if what it scales is.
template <template <class> class Scale, class Density>
struct Scaled : std::conditional_t<is_watched<Density>, Watched<Scale<Density>>, Scale<Density>> {
  using Base = std::conditional_t<is_watched<Density>, Watched<Scale<Density>>, Scale<Density>>;
  using Base::Base;
};

// TMB 1.9.2 gets the derivative of expm1 wrong.
template <class Value>
auto safe_expm1(const Value& x) {
  if constexpr (std::is_same_v<Value, TMBad::ad_aug>) return expm1_(x);
  else if constexpr (std::is_convertible_v<const Value*, const Eigen::EigenBase<Value>*> ||
                     std::is_same_v<Value, vector<TMBad::ad_aug>> || std::is_same_v<Value, vector<double>>) {
    vector<typename Value::Scalar> cells(x);
    for (int k = 0; k < cells.size(); k++) cells[k] = safe_expm1(cells[k]);
    return cells;
  } else return expm1(x);
}

}  // namespace robssm

namespace density {

template <class Type>
using robssm_MVNORM_t = robssm::Watched<MVNORM_t<Type>>;
template <class Type>
using robssm_UNSTRUCTURED_CORR_t = robssm::Watched<UNSTRUCTURED_CORR_t<Type>>;
template <class Density>
using robssm_SCALE_t = robssm::Scaled<SCALE_t, Density>;
template <class Density>
using robssm_VECSCALE_t = robssm::Scaled<VECSCALE_t, Density>;

template <class Type>
robssm_MVNORM_t<Type> robssm_MVNORM(matrix<Type> covariance, bool atomic = true) { return {covariance, atomic}; }

template <class Type>
robssm_UNSTRUCTURED_CORR_t<Type> robssm_UNSTRUCTURED_CORR(vector<Type> x) { return UNSTRUCTURED_CORR(x); }

template <class Type, class Density>
robssm_SCALE_t<Density> robssm_SCALE(Density density, Type scale) { return robssm_SCALE_t<Density>(density, scale); }

template <class Scales, class Density>
robssm_VECSCALE_t<Density> robssm_VECSCALE(Density density, Scales scales) {
  return robssm_VECSCALE_t<Density>(density, scales);
}

}  // namespace density

#define MVNORM robssm_MVNORM
#define MVNORM_t robssm_MVNORM_t
#define UNSTRUCTURED_CORR robssm_UNSTRUCTURED_CORR
#define UNSTRUCTURED_CORR_t robssm_UNSTRUCTURED_CORR_t
#define SCALE robssm_SCALE
#define SCALE_t robssm_SCALE_t
#define VECSCALE robssm_VECSCALE
#define VECSCALE_t robssm_VECSCALE_t

#define ROBSSM(group, ...) \
  robssm::leave_mark((robssm::enter(__FILE__, __LINE__, robssm::MARK, true, group), (__VA_ARGS__)))
