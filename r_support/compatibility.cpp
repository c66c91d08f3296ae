// Entry points that current rpy2 expects and R before 4.5 lacks.
#define R_NO_REMAP
#include <Rinternals.h>
#include <Rversion.h>

extern "C" {

SEXP R_ParentEnv(SEXP environment) { return ENCLOS(environment); }

SEXP R_ClosureEnv(SEXP closure) { return CLOENV(closure); }

SEXP R_getVar(SEXP symbol, SEXP environment, Rboolean inherits) {
  SEXP value = inherits ? Rf_findVar(symbol, environment) : Rf_findVarInFrame(environment, symbol);
  if (value == R_UnboundValue) Rf_error("object '%s' not found", CHAR(PRINTNAME(symbol)));
  if (TYPEOF(value) != PROMSXP) return value;
  PROTECT(value);
  value = Rf_eval(value, environment);
  UNPROTECT(1);
  return value;
}

#if R_VERSION < R_Version(4, 4, 1)
SEXP Rf_allocLang(int length) { return length > 0 ? Rf_lcons(R_NilValue, Rf_allocList(length - 1)) : R_NilValue; }
#endif

#if R_VERSION < R_Version(4, 2, 0)
Rboolean R_existsVarInFrame(SEXP environment, SEXP symbol) {
  // Asking for the value of an active binding would run it, so R's own exists() is asked.
  SEXP name = PROTECT(Rf_ScalarString(PRINTNAME(symbol)));
  SEXP call = PROTECT(Rf_lang4(Rf_install("exists"), name, environment, Rf_ScalarLogical(FALSE)));
  SET_TAG(CDDR(call), Rf_install("envir"));
  SET_TAG(CDR(CDDR(call)), Rf_install("inherits"));
  int found = Rf_asLogical(Rf_eval(call, R_BaseEnv));
  UNPROTECT(2);
  return found ? TRUE : FALSE;
}
#endif
}
