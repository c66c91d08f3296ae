// TMB's core names these two parts of its library, which robssm's templates never reach.
// See robssm/build/tmb_units.py.
namespace atomic {
inline bool atomicFunctionGenerated = false;
}

namespace newton {
struct newton_config {
  explicit newton_config(SEXP) {}
};

template <class Tape, class Indexes>
Tape Laplace_(Tape&, const Indexes&, newton_config) { Rf_error("This build of TMB has no intern = TRUE."); }
}  // namespace newton
