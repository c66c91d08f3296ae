// The state of one evaluation of a wrapped template. wrapping/session.py fills robssm_setup.
namespace robssm {

// It holds a double as a constant, so one kind of record serves doubles and tapes.
using Number = TMBad::ad_aug;

// One log-density, in the columns that wrapping/calls.py reads.
struct Row {
  double site, function, is_log, value, dimension, inner_value, peak, call, step, arguments[3];
};

struct Term {
  Row row;
  Number arguments[3];
};

// A source line with density calls, as reached through the lines of `path`.
// It has the slot of each log-density in turn: -1 leaves one alone, and equal slots of one call are summed.
struct Site {
  int file, line;
  std::string label;
  std::vector<int> path;
  const double* slots;
  int capacity, done;
  bool is_correlated;  // its elements are records, and one of weight 0 is missing to the others

  int slot(int k) const { return done + k < capacity ? slots[done + k] : -1; }
};

// A density call that has begun and not yet returned.
struct Frame {
  int file, line, function;
  std::string label;
  bool is_log;
  int name = -1, dimension = 0, inner_calls = 0;
  std::vector<Number> arguments[3];
  std::vector<double> peaks;
  std::vector<int> steps;
  std::vector<Term> inner;
};

template <class Type>
struct Inputs {
  vector<Type> y, weight, c, offset;
};

static struct {
  bool on_doubles = false, on_tape = false;
  bool logs = false;       // keep a row for each log-density
  bool describes = false;  // the tape's outputs are the arguments of the log-density in each slot
  bool lasts = false;      // report the last value of each declared item
  bool probes;             // a call returns its weight, whose derivative then shows how it enters the nll
  bool feeds;              // observations are variables of the tape, and not constants
  int rho, calls;
  double unclaimed;  // the sum of the log-densities since the last addition to the nll
  const double* factors;  // by which the template multiplies the term of each slot
  TMBad::global* tape;
  SEXP observed, report;
  std::vector<int> path;
  std::vector<Site> sites;
  std::vector<Frame> frames;
  std::vector<Row> rows;
  std::set<int> additions;  // lines that add something other than log-densities to the nll
  std::vector<Number> outputs;
  Inputs<double> doubles;
  Inputs<Number> taped;
} run;

template <class Type>
Inputs<Type>& inputs() {
  if constexpr (std::is_same_v<Type, double>) return run.doubles;
  else return run.taped;
}

// False inside an atomic function or an integral, which have a tape or a number type of their own.
template <class Type>
bool is_running() {
  if constexpr (std::is_same_v<Type, double>) return run.on_doubles;
  else return std::is_same_v<Type, Number> && run.on_tape && TMBad::get_glob() == run.tape;
}

static void report(const std::string& name, const double* cells, size_t size) {
  SEXP value = PROTECT(Rf_allocVector(REALSXP, size));
  std::copy(cells, cells + size, REAL(value));
  Rf_defineVar(Rf_install(name.c_str()), value, run.report);
  UNPROTECT(1);
}

static void report_rows() {
  report("robssm_rows", (const double*)run.rows.data(), run.rows.size() * sizeof(Row) / sizeof(double));
  std::vector<double> places, additions(run.additions.begin(), run.additions.end());
  SEXP labels = PROTECT(Rf_allocVector(STRSXP, run.sites.size()));
  for (size_t k = 0; k < run.sites.size(); k++) {
    const Site& site = run.sites[k];
    for (int number : {site.file, site.line, int(site.path.size())}) places.push_back(number);
    for (int number : site.path) places.push_back(number);
    SET_STRING_ELT(labels, k, Rf_mkCharCE(site.label.c_str(), CE_UTF8));
  }
  Rf_defineVar(Rf_install("robssm_labels"), labels, run.report);
  UNPROTECT(1);
  report("robssm_places", places.data(), places.size());
  report("robssm_additions", additions.data(), additions.size());
}

static void begin(SEXP data, bool on_doubles) {
  SEXP setup = getListElement(data, "robssm_setup");
  auto numbers = [&](const char* name) { return REAL(getListElement(setup, name)); };
  run.on_doubles = on_doubles;
  run.on_tape = !on_doubles;
  run.tape = TMBad::get_glob();
  run.logs = on_doubles && *numbers("logs");
  run.lasts = on_doubles && *numbers("lasts");
  run.outputs.assign(3 * size_t(*numbers("describes")), Number(NAN));
  run.describes = !on_doubles && !run.outputs.empty();
  run.probes = *numbers("probes");
  run.feeds = *numbers("feeds");
  run.factors = numbers("factors");
  run.rho = *REAL(getListElement(data, "robssm_rho"));
  run.observed = getListElement(setup, "observed");
  run.unclaimed = run.calls = 0;
  run.path.clear();
  run.sites.clear();
  run.frames.clear();
  run.rows.clear();
  run.additions.clear();
  SEXP slots = getListElement(setup, "slots"), paths = getListElement(setup, "paths");
  for (int k = 0; k < Rf_length(slots); k++) {
    SEXP own = VECTOR_ELT(slots, k), path = VECTOR_ELT(paths, k);
    run.sites.push_back({int(numbers("files")[k]), int(numbers("lines")[k]),
                         CHAR(STRING_ELT(getListElement(setup, "labels"), k)),
                         std::vector<int>(REAL(path), REAL(path) + Rf_length(path)), REAL(own), Rf_length(own), 0,
                         numbers("correlated")[k] != 0});
  }
}

// Lives as long as the template's objective function runs.
template <class Type>
struct Evaluation {
  objective_function<Type>* objective;

  explicit Evaluation(objective_function<Type>* objective) : objective(objective) {
    auto read = [&](const char* name) {
      return objective->fillShape(asVector<Type>(objective->getShape(name)), name);
    };
    inputs<Type>() = {read("robssm_y"), read("robssm_weight"), read("robssm_c"), read("robssm_offset")};
    run.report = objective->report;
    begin(objective->data, std::is_same_v<Type, double>);
  }

  ~Evaluation() {
    if (run.logs) report_rows();
    if (!run.outputs.empty()) {
      // TMB records no tape unless the run on doubles has outputs too.
      vector<Type> outputs(run.outputs.size());
      if constexpr (std::is_same_v<Type, Number>) std::copy(run.outputs.begin(), run.outputs.end(), outputs.data());
      objective->reportvector.clear();
      objective->reportvector.push(outputs, "robssm_arguments");
    }
    run.on_doubles = run.on_tape = run.logs = run.describes = run.lasts = false;
  }
};

template <class Item>
auto cells_of(Item& item) {
  if constexpr (std::is_arithmetic_v<Item> || std::is_same_v<Item, Number>) return std::pair(&item, 1);
  else return std::pair(item.data(), int(item.size()));
}

// Follows a DATA or PARAMETER declaration. It puts the sample into observed cells, and reports the
// item's last value, which is where a SIMULATE block leaves its draws.
template <class Item>
struct Declared {
  const char* name;
  Item& item;

  Declared(const char* name, Item& item) : name(name), item(item) {
    SEXP names = Rf_getAttrib(run.observed, R_NamesSymbol);
    for (int k = 0, first = 0; k < Rf_length(run.observed); first += Rf_length(VECTOR_ELT(run.observed, k++)))
      if (!strcmp(CHAR(STRING_ELT(names, k)), name)) feed(VECTOR_ELT(run.observed, k), first);
  }

  void feed(SEXP positions, int first) {
    auto* cells = cells_of(item).first;
    for (int k = 0, count = Rf_length(positions); k < count; k++) {
      auto& cell = cells[int(REAL(positions)[k])];
      cell = run.on_doubles ? run.doubles.y.data()[first + k] : asDouble(run.taped.y.data()[first + k]);
      if constexpr (std::is_same_v<decltype(cell), Number&>)
        if (run.feeds) cell = run.taped.y.data()[first + k];
    }
  }

  ~Declared() {
    if (!run.lasts) return;
    auto [cells, size] = cells_of(item);
    std::vector<double> values;
    for (int k = 0; k < size; k++) values.push_back(asDouble(cells[k]));
    report(std::string("robssm_last_") + name, values.data(), size);
    if (std::is_same_v<decltype(cells), int*>) report(std::string("robssm_integer_") + name, nullptr, 0);
  }
};

}  // namespace robssm

#define ROBSSM_DECLARED(name) robssm::Declared robssm_declared_##name(#name, name);
