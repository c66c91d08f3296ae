// The state of one evaluation of a wrapped template. wrapping/session.py fills robssm_setup.
namespace robssm {

// One log-density, in the columns that wrapping/calls.py reads.
struct Row {
  double site, function, is_log, value, dimension, inner_value, peak, arguments[3];
};

// A source line with density calls, and the slot of each call in turn: -1 leaves it alone.
struct Site {
  int file, line;
  std::string label;
  const double* slots;
  int capacity, calls;
};

// A density call that has begun and not yet returned.
struct Frame {
  int file, line, function;
  std::string label;
  bool is_log;
  double peak = NAN, dimension = 0;
  std::vector<double> arguments[3];
  std::vector<Row> inner;
  int inner_calls = 0;
};

template <class Type>
struct Inputs {
  vector<Type> y, weight, c, offset;
};

static struct {
  bool on_doubles = false, on_tape = false;
  bool logs = false;  // keep a row for each log-density
  bool probes;        // a call returns its weight, whose derivative then shows how it enters the nll
  bool feeds;         // observations are variables of the tape, and not constants
  int rho;
  TMBad::global* tape;
  SEXP observed, report;
  std::vector<Site> sites;
  std::vector<Frame> frames;
  std::vector<Row> rows;
  Inputs<double> doubles;
  Inputs<TMBad::ad_aug> taped;
} run;

template <class Type>
Inputs<Type>& inputs() {
  if constexpr (std::is_same_v<Type, double>) return run.doubles;
  else return run.taped;
}

// False inside an atomic function or an integral, which have a tape or a number type of their own.
template <class Type>
bool is_running() {
  return std::is_same_v<Type, double> ? run.on_doubles : run.on_tape && TMBad::get_glob() == run.tape;
}

static void report(const std::string& name, const double* cells, size_t size) {
  SEXP value = PROTECT(Rf_allocVector(REALSXP, size));
  std::copy(cells, cells + size, REAL(value));
  Rf_defineVar(Rf_install(name.c_str()), value, run.report);
  UNPROTECT(1);
}

static void report_rows() {
  report("robssm_rows", (const double*)run.rows.data(), run.rows.size() * sizeof(Row) / sizeof(double));
  std::vector<double> places;
  SEXP labels = PROTECT(Rf_allocVector(STRSXP, run.sites.size()));
  for (size_t k = 0; k < run.sites.size(); k++) {
    places.insert(places.end(), {double(run.sites[k].file), double(run.sites[k].line)});
    SET_STRING_ELT(labels, k, Rf_mkCharCE(run.sites[k].label.c_str(), CE_UTF8));
  }
  Rf_defineVar(Rf_install("robssm_labels"), labels, run.report);
  UNPROTECT(1);
  report("robssm_places", places.data(), places.size());
}

// Lives as long as the template's objective function runs.
struct Evaluation {
  template <class Type>
  explicit Evaluation(objective_function<Type>* objective) {
    auto read = [&](const char* name) {
      return objective->fillShape(asVector<Type>(objective->getShape(name)), name);
    };
    inputs<Type>() = {read("robssm_y"), read("robssm_weight"), read("robssm_c"), read("robssm_offset")};
    SEXP setup = getListElement(objective->data, "robssm_setup");
    auto numbers = [&](const char* name) { return REAL(getListElement(setup, name)); };
    run.on_doubles = std::is_same_v<Type, double>;
    run.on_tape = !run.on_doubles;
    run.tape = TMBad::get_glob();
    run.logs = run.on_doubles && *numbers("logs");
    run.probes = *numbers("probes");
    run.feeds = *numbers("feeds");
    run.rho = *REAL(getListElement(objective->data, "robssm_rho"));
    run.observed = getListElement(setup, "observed");
    run.report = objective->report;
    run.sites.clear();
    run.frames.clear();
    run.rows.clear();
    SEXP slots = getListElement(setup, "slots"), labels = getListElement(setup, "labels");
    for (int k = 0; k < Rf_length(slots); k++) {
      SEXP own = VECTOR_ELT(slots, k);
      run.sites.push_back({int(numbers("files")[k]), int(numbers("lines")[k]), CHAR(STRING_ELT(labels, k)),
                           REAL(own), Rf_length(own), 0});
    }
  }

  ~Evaluation() {
    if (run.logs) report_rows();
    run.on_doubles = run.on_tape = run.logs = false;
  }
};

template <class Item>
auto cells_of(Item& item) {
  if constexpr (std::is_arithmetic_v<Item> || std::is_same_v<Item, TMBad::ad_aug>) return std::pair(&item, 1);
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
    for (int k = 0; k < Rf_length(positions); k++) {
      auto& cell = cells[int(REAL(positions)[k])];
      cell = run.on_doubles ? run.doubles.y[first + k] : asDouble(run.taped.y[first + k]);
      if constexpr (std::is_same_v<decltype(cell), TMBad::ad_aug&>)
        if (run.feeds) cell = run.taped.y[first + k];
    }
  }

  ~Declared() {
    if (!run.logs) return;
    auto [cells, size] = cells_of(item);
    std::vector<double> values;
    for (int k = 0; k < size; k++) values.push_back(asDouble(cells[k]));
    report(std::string("robssm_last_") + name, values.data(), size);
  }
};

}  // namespace robssm

#define ROBSSM_DECLARED(name) robssm::Declared robssm_declared_##name(#name, name);
