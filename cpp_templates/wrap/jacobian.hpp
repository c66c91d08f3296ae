// The sparse Jacobian of a tape with many outputs, for r_support/wrap.R. TMB offers R only a dense one.
namespace robssm {

using Tape = TMBad::ADFun<Number>;

static void free_tape(SEXP pointer) { delete (Tape*)R_ExternalPtrAddr(pointer); }

template <class Cell>
SEXP to_r(const std::vector<Cell>& cells) {
  SEXP value = Rf_allocVector(REALSXP, cells.size());
  std::copy(cells.begin(), cells.end(), REAL(value));
  return value;
}

}  // namespace robssm

// The tape of the entries that are not always 0, with their rows, and their columns among the inputs `wanted`.
extern "C" SEXP robssm_differentiate(SEXP tape, SEXP wanted) {
  std::vector<bool> columns(REAL(wanted), REAL(wanted) + Rf_length(wanted));
  TMBad::Sparse<robssm::Tape> jacobian = ((robssm::Tape*)R_ExternalPtrAddr(tape))->SpJacFun(columns);
  robssm::Tape* entries = new robssm::Tape(jacobian);
  entries->optimize();
  SEXP found = PROTECT(Rf_allocVector(VECSXP, 3));
  SET_VECTOR_ELT(found, 0, R_MakeExternalPtr(entries, R_NilValue, R_NilValue));
  R_RegisterCFinalizer(VECTOR_ELT(found, 0), robssm::free_tape);
  SET_VECTOR_ELT(found, 1, robssm::to_r(jacobian.i));
  SET_VECTOR_ELT(found, 2, robssm::to_r(jacobian.j));
  UNPROTECT(1);
  return found;
}

extern "C" SEXP robssm_play(SEXP tape, SEXP inputs) {
  std::vector<double> at(REAL(inputs), REAL(inputs) + Rf_length(inputs));
  return robssm::to_r((*(robssm::Tape*)R_ExternalPtrAddr(tape))(at));
}
